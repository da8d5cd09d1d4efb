"""The four figures of control: what the car did, against what the person was cued to do."""

from collections.abc import Iterable
from dataclasses import astuple, dataclass, field
from statistics import median

from bci_daemon.pipeline.decoding.card import Figures
from bci_daemon.vocabulary import KEYS, MOVES, SELECT

GRACE_S = 2.0  # a cue's span runs this long past its end

Change = tuple[float, str]  # from this second on, the car's order is this
Cue = tuple[float, float, str]  # onset, end, command


@dataclass
class Score:
    """Sums over recordings, and so over people."""

    cues: int = 0
    wrong: int = 0  # cues whose first move was another
    unwanted: int = 0
    seconds: float = 0.0
    astray_s: float = 0.0
    latencies_s: list[float] = field(default_factory=list)  # one for each hit

    def add(
        self, changes: Iterable[Change], cues: Iterable[Cue], seconds: float, *, keys: bool = False
    ) -> None:
        """One recording. `changes` are in order, and each ends the move before it.

        Where `keys` flash, choosing any of them counts as a move.
        """
        scored = KEYS if keys else (*MOVES, SELECT)
        spans = sorted(
            (on_s, end_s + GRACE_S, word) for on_s, end_s, word in cues if word in scored
        )
        changes = list(changes)
        untils_s = [t_s for t_s, _ in changes[1:]] + [seconds]
        answered: set[int] = set()
        for (t_s, move), until_s in zip(changes, untils_s, strict=False):
            if move not in scored:
                continue
            open_now = [
                k for k, (start_s, stop_s, _) in enumerate(spans) if start_s <= t_s < stop_s
            ]
            asking = [k for k in open_now if spans[k][2] == move]
            self.latencies_s += [t_s - spans[k][0] for k in asking if k not in answered]
            self.wrong += 0 if asking else len(set(open_now) - answered)
            # A late answer to one cue does not count against the next.
            answered.update(asking or open_now)
            self.unwanted += not asking
            self.astray_s += _uncovered_s(t_s, until_s, (s[:2] for s in spans if s[2] == move))
        self.cues += len(spans)
        self.seconds += seconds

    def __add__(self, other: "Score") -> "Score":
        return Score(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def figures(self) -> Figures:
        hits, seconds = len(self.latencies_s), self.seconds or 1.0
        return Figures(
            hit_percent=round(100 * hits / self.cues, 1) if self.cues else None,
            unwanted_per_min=round(60 * self.unwanted / seconds, 2),
            astray_percent=round(100 * self.astray_s / seconds, 1),
            latency_s=round(median(self.latencies_s), 2) if hits else None,
        )


def _uncovered_s(start_s: float, stop_s: float, spans: Iterable[tuple[float, float]]) -> float:
    uncovered_s = 0.0
    for from_s, to_s in spans:
        if from_s < stop_s and to_s > start_s:
            uncovered_s += max(0.0, from_s - start_s)
            start_s = to_s
    return uncovered_s + max(0.0, stop_s - start_s)
