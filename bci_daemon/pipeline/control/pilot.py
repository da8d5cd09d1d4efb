"""Joins a vote to steering, through the map from words to commands."""

from collections import deque
from collections.abc import Sequence

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.control.steering import make_steering
from bci_daemon.pipeline.control.vote import UNDECIDED, MajorityVote, Vote, VoteResult
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST, command_for

# A headset's own commands come with no held-out data to set these from.
_HEADSET_FLOOR = 0.5
_HEADSET_WINDOW_S = 1.0
# Blinks and tension are cut out of the windows, which then reach further into the past. A word
# counts only while no more than this was cut from the time that its vote rests on.
MAX_CUT_S = 1.5


class Pilot:
    def __init__(
        self,
        meanings: dict[str, str],
        vote: Vote,
        settings: Settings,
        reach_s: float,
        delay_s: float,
    ) -> None:
        words = {command_for(word) or word: to for word, to in settings.steering.words.items()}
        self.classes = tuple(meanings)
        self.commands = tuple(words.get(word, meaning) for word, meaning in meanings.items())
        self.result = UNDECIDED  # its word is a command
        self._vote = vote
        self._heard = UNDECIDED  # its word is the model's
        self._meanings = dict(zip(self.classes, map(VoteResult.won_by, self.commands), strict=True))
        self._steering = make_steering(settings.steering, self.commands, reach_s, delay_s)
        self._cut: deque[bool] = deque(maxlen=ticks(reach_s + MAX_CUT_S))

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
        vote = MajorityVote(classes, _HEADSET_FLOOR)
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
    def refusal(self) -> Reason | None:
        """Why a word that the vote has heard is not followed."""
        if self._heard.word and self._outdated:
            return Reason(Kind.FEW_CLEAN_WINDOWS)
        return self._steering.refusal

    @property
    def intent(self) -> str:
        return self.result.word or REST

    def progress(self) -> list[float]:
        """How near each class is to winning the vote, from 0 to 1."""
        return self._vote.progress()

    def vote_on(self, probabilities: Floats | None) -> None:
        """Once for each decision. There are no probabilities during a blink or brief tension."""
        self._cut.append(probabilities is None)
        if probabilities is not None:
            self._heard = self._vote.update(probabilities)
        if self._heard.word is None:
            self.result = self._heard
        else:
            self.result = UNDECIDED if self._outdated else self._meanings[self._heard.word]

    def steer(self) -> str:
        if self._outdated:
            self.halt()
        return self._steering.update(self.result, fresh=not self._cut[-1])

    def halt(self) -> None:
        """Abandon the move under way."""
        self._steering.halt()

    def forget(self) -> None:
        """Abandon the vote as well."""
        self._vote.reset()
        self._heard = self.result = UNDECIDED
        self.halt()

    @property
    def _outdated(self) -> bool:
        return self._cut.count(True) > ticks(MAX_CUT_S)
