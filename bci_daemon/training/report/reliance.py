"""Which channels and bands a model leans on, and whether that looks like eyes or jaw.

A model's weights cannot say, since a large one may only cancel noise (Haufe et al., NeuroImage 87,
2014). So this asks what rises and falls with its held-out answers, which suits any method.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bci_daemon.stream import Floats
from bci_daemon.training.comparison.result import Comparison
from bci_daemon.training.report import drawing
from bci_daemon.training.report.epochs import BANDS_HZ, measure

COLUMNS = ("level", *BANDS_HZ)

_NEAR_THE_TOP = 0.8
_FOREHEAD = 0.35  # from the vertex, where 1 is the nose: Fz and all before it
_LEAST_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Reliance:
    channels: Sequence[str]
    shares: Floats  # (channels, COLUMNS): of each measure's variance, what the answers explain

    def strongest(self, count: int = 3) -> list[tuple[str, str]]:
        order = np.argsort(-self.shares, axis=None)[:count]
        rows, columns = np.unravel_index(order, self.shares.shape)
        return [(self.channels[r], COLUMNS[c]) for r, c in zip(rows, columns, strict=True)]

    def suspicions(self) -> list[str]:
        strong = self.shares >= max(_LEAST_SHARE, _NEAR_THE_TOP * self.shares.max())
        front = [
            row
            for row, (_, forward) in drawing.places(self.channels).items()
            if forward > _FOREHEAD and strong[row, : COLUMNS.index("theta")].any()
        ]
        found = []
        if front:
            found.append(
                f"The model leans on slow waves at {self._names(front)}, near the forehead, which "
                "looks like the eyes: gaze or blinks that go with the cue. Record again with the "
                "gaze fixed or the eyes closed."
            )
        if muscular := np.flatnonzero(strong[:, COLUMNS.index("gamma")]).tolist():
            found.append(
                f"The model leans on activity above 30 Hz at {self._names(muscular)}, which looks "
                "like the jaw or other muscles. Record again with the mouth and tongue still."
            )
        return found

    def _names(self, rows: list[int]) -> str:
        return ", ".join(self.channels[row] for row in rows[:6]) + " and more" * (len(rows) > 6)


def reliance_of(comparison: Comparison, method: str) -> Reliance:
    kept, channels = comparison.material.kept, comparison.material.task.channels
    epochs = measure(kept, channels)
    index_of = {trial: index for index, trial in enumerate(kept)}
    rows = [index_of[epoch.trial] for epoch in epochs]
    measures = np.array([np.column_stack([e.shift_uv, e.bands_db]).ravel() for e in epochs])
    answers = comparison.probabilities[method][rows, 1:]  # the first follows from the others
    run = comparison.folding.design.run[rows]
    for number in np.unique(run):  # how people and runs differ is not what was asked
        for values in (measures, answers):
            values[run == number] -= values[run == number].mean(axis=0)
    left = measures - answers @ np.linalg.lstsq(answers, measures)[0]
    free = len(rows) - len(set(run))
    unexplained = (np.sum(left**2, axis=0) + 1e-12) / (np.sum(measures**2, axis=0) + 1e-12)
    adjusted = 1 - unexplained * free / max(1, free - answers.shape[1])
    return Reliance(channels, adjusted.clip(0, 1).reshape(len(channels), len(COLUMNS)))
