"""Joins a vote to steering, through the map from words to commands."""

from collections.abc import Sequence

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.control.steering import make_steering
from bci_daemon.pipeline.control.vote import MajorityVote, Vote
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST, command_for

# A headset's own commands come with no held-out data to set these from.
_HEADSET_FLOOR = 0.5
_HEADSET_WINDOW_S = 1.0


class Pilot:
    def __init__(
        self,
        meanings: dict[str, str],
        vote: Vote,
        settings: Settings,
        window_s: float,
        delay_s: float,
    ) -> None:
        words = {command_for(word) or word: to for word, to in settings.steering.words.items()}
        self.classes = tuple(meanings)
        self.commands = tuple(words.get(word, meaning) for word, meaning in meanings.items())
        self.intent = REST
        self._vote = vote
        self._steering_plan = (settings.steering, self.commands, window_s, delay_s)
        self.halt()

    @classmethod
    def for_model(cls, model: Model, settings: Settings) -> "Pilot":
        card = model.card
        meanings = dict(zip(card.classes, card.commands, strict=True))
        vote = model.make_vote(settings.vote)
        return cls(
            meanings, vote, settings, model.reach_s(settings.vote), model.delay_s(settings.vote)
        )

    @classmethod
    def for_headset_commands(cls, classes: Sequence[str], settings: Settings) -> "Pilot":
        meanings = {word: command_for(word) or REST for word in classes}
        vote = MajorityVote(classes.index(REST), _HEADSET_FLOOR)
        return cls(meanings, vote, settings, _HEADSET_WINDOW_S, _HEADSET_WINDOW_S)

    @staticmethod
    def check_words(model: Model | None, settings: Settings) -> None:
        for word in settings.steering.words:
            if model and (command_for(word) or word) not in model.card.classes:
                raise ConfigError(
                    f"steering.words has {word!r}, but the words of {model.name} are "
                    f"{', '.join(model.card.classes)}",
                    "Use one of those, or remove the line.",
                )

    @property
    def offer(self) -> str | None:
        return self._steering.offer

    @property
    def capped(self) -> bool:
        return self._steering.capped

    def progress(self) -> list[float]:
        """How near each class is to winning the vote, from 0 to 1."""
        return self._vote.progress()

    def vote_on(self, probabilities: Floats) -> bool:
        """Update the intent, and tell whether rest has won."""
        winner = self._vote.update(probabilities)
        self.intent = REST if winner is None else self.commands[winner]
        return winner is not None and self.intent == REST

    def steer(self, *, may_start: bool) -> str:
        return self._steering.update(self.intent, may_start=may_start)

    def halt(self) -> None:
        """Abandon the action under way."""
        self._steering = make_steering(*self._steering_plan)

    def forget(self) -> None:
        """Abandon the vote as well."""
        self._vote.reset()
        self.intent = REST
        self.halt()
