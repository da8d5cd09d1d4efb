"""Joins a vote to steering, through the map from words to commands."""

from collections import deque
from collections.abc import Sequence
from functools import partial

from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError
from bci_daemon.paradigms import definition_of
from bci_daemon.pipeline.control.assistance import STILL, Wheels
from bci_daemon.pipeline.control.gate import Scope
from bci_daemon.pipeline.control.guided import Guide
from bci_daemon.pipeline.control.menu import Skill, Words
from bci_daemon.pipeline.control.steering import Steering, make_steering, wheel_speeds
from bci_daemon.pipeline.control.vote import UNDECIDED, MajorityVote, Vote, VoteResult
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.reasons import Kind, Reason
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST, STOP, command_for

# A headset's own commands come with no held-out data to set these from.
_HEADSET_FLOOR = 0.5
_HEADSET_WINDOW_S = 1.0
# Blinks and tension are cut out of the windows, which then reach further into the past. A word
# counts only while no more than this was cut from the time that its vote rests on.
MAX_CUT_S = 1.5
_MOST_CUT_SHARE = 0.85  # of that time; a word would take many seconds to show in the remainder


class Pilot:
    def __init__(
        self,
        meanings: dict[str, str],
        vote: Vote,
        settings: Settings,
        reach_s: float,
        skill: Skill,
        speed_cap: float = 1.0,
    ) -> None:
        words = {command_for(word) or word: to for word, to in settings.steering.words.items()}
        meanings = {word: words.get(word, meaning) for word, meaning in meanings.items()}
        self.classes, self.commands = tuple(meanings), tuple(meanings.values())
        self.result = UNDECIDED  # its word is a command
        self.word: str | None = None  # the model's word for that command
        self.guide: Guide | None = None
        self._unused: list[int] = []  # the classes that the menu leaves out
        self._steering: Steering | None = None
        if settings.steering.mode == "guided":
            used = Words.choose(meanings, skill)
            self.guide = Guide(settings.steering, used, speed_cap)
            self._unused = [
                k
                for k, (word, meaning) in enumerate(meanings.items())
                if word not in used.meanings and meaning not in (REST, STOP)
            ]
        else:
            self._steering = make_steering(settings.steering, self.commands, reach_s, skill.delay_s)
        self._wheels = partial(wheel_speeds, settings=settings.steering, cap=speed_cap)
        self._vote = vote
        self._has_keys = skill.has_keys
        self._heard = UNDECIDED  # its word is the model's
        self._meanings = {word: VoteResult.won_by(meaning) for word, meaning in meanings.items()}
        self._memory_ticks = ticks(reach_s + MAX_CUT_S)
        self._cut: deque[bool] = deque(maxlen=self._memory_ticks)
        self._cut_in_a_row = 0

    @classmethod
    def for_model(cls, model: Model, settings: Settings, speed_cap: float = 1.0) -> "Pilot":
        card = model.card
        _, _, point = card.vote.choose(settings.vote)
        # A response is the same for every key, so one key's few blocks say nothing about it.
        confusion = card.held_out.confusion if card.held_out and not card.flashes else ()
        rows = enumerate(zip(card.classes, confusion, strict=False))
        skill = Skill(
            model.delay_s(settings.vote),
            (point.figures.hit_percent or 0.0) / 100,
            {word: row[k] / sum(row) for k, (word, row) in rows if sum(row)},
            window_s=card.signal.window_s,
            closes_eyes=definition_of(card.paradigm).closes_eyes,
            has_keys=card.flashes is not None,
        )
        meanings = dict(zip(card.classes, card.commands, strict=True))
        vote, reach_s = model.make_vote(settings.vote), model.reach_s(settings.vote)
        return cls(meanings, vote, settings, reach_s, skill, speed_cap)

    @classmethod
    def for_headset_commands(
        cls, classes: Sequence[str], settings: Settings, speed_cap: float = 1.0
    ) -> "Pilot":
        meanings = {word: command_for(word) or REST for word in classes}
        vote = MajorityVote(classes, _HEADSET_FLOOR)
        return cls(meanings, vote, settings, _HEADSET_WINDOW_S, Skill(_HEADSET_WINDOW_S), speed_cap)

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
        return self._steering.offer if self._steering else None

    @property
    def refusal(self) -> Reason | None:
        """Why a word that the vote has heard is not followed."""
        if self._heard.word and self._outdated:
            return Reason(Kind.FEW_CLEAN_WINDOWS)
        return self._steering.refusal if self._steering else None

    @property
    def intent(self) -> str:
        return self.result.word or REST

    def progress(self) -> list[float]:
        """How near each class is to winning the vote, from 0 to 1."""
        return self._vote.progress()

    def vote_on(self, probabilities: Floats | None) -> None:
        """Once for each decision. There are no probabilities during a blink or brief tension."""
        self._cut.append(probabilities is None)
        self._cut_in_a_row = self._cut_in_a_row + 1 if probabilities is None else 0
        if probabilities is not None:
            if self.guide:
                self._vote.demand(self.guide.demands())
            self._heard = self._vote.update(self._without_unused(probabilities))
        if self._heard.word is None:
            self.result = self._heard
        else:
            self.result = UNDECIDED if self._outdated else self._meanings[self._heard.word]
        self.word = self.result.word and self._heard.word

    def steer(self, scope: Scope, *, listening: bool) -> tuple[str, Wheels]:
        """The command and its wheels' speeds, once for each decision."""
        # An assisted move goes on through blinks, but not once a word could no longer stop it.
        if self._unheard if self.guide else self._outdated:
            self.halt()
        fresh = listening and not self._cut[-1]
        if self.guide:
            # The guide takes the model's own words. An outdated one starts nothing, but may stop.
            word = self._heard.word
            vote = self._heard if word and self._meanings[word].word else self.result
            fresh &= vote.word == self.word
            self.guide.update(vote if listening else None, scope, fresh=fresh)
            return self.guide.command, self.guide.wheels
        if self._steering and listening and scope is Scope.DRIVING:
            command = self._steering.update(self.result, fresh=fresh)
            return command, self._wheels(command)
        return STOP, STILL

    def halt(self) -> None:
        """Abandon the move under way."""
        if steering := self.guide or self._steering:
            steering.halt()

    def forget(self) -> None:
        """Abandon the vote as well."""
        self._vote.reset()
        self._heard = self.result = UNDECIDED
        self.word = None
        self.halt()

    def _without_unused(self, probabilities: Floats) -> Floats:
        """A word is left out when it looks like rest, and it would then keep rest from winning."""
        if not self._unused:
            return probabilities
        kept, rest = probabilities.copy(), self.classes.index(REST)
        kept[rest] += kept[self._unused].sum()
        kept[self._unused] = 0.0
        return kept

    @property
    def _unheard(self) -> bool:
        mostly_cut = self._cut.count(True) > _MOST_CUT_SHARE * self._memory_ticks
        return mostly_cut or self._cut_in_a_row > ticks(MAX_CUT_S)

    @property
    def _outdated(self) -> bool:
        if self._has_keys:  # a response is never joined across a cut, and the vote ages by itself
            return self._unheard
        return self._cut.count(True) > ticks(MAX_CUT_S)
