"""A simulated person who sits faster than real time. The daemon then runs on their clock."""

import asyncio
from collections.abc import Callable

from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated import SimulatedSource
from bci_daemon.stream import Chunk

_LOOK_S = 0.002
_MOST_LOOKS = 200  # much longer, and the daemon would take the source for lost


class FastSource(SimulatedSource):
    """Time flies during trials, nearly stands still until a cue is shown, and is real otherwise."""

    def __init__(self, sitting: Callable[[], Sitting | None]) -> None:
        super().__init__(SimulatedPerson())
        self._sitting = sitting
        self._samples = 0

    def clock(self) -> float:
        return self._samples / self.person.rate_hz

    async def read(self) -> Chunk:
        sitting = self._sitting()
        hurrying = sitting and sitting.stage in (Stage.CHECKING, Stage.RUNNING)
        await asyncio.sleep(0 if hurrying else 1 / DECISIONS_PER_S)
        for _ in range(_MOST_LOOKS):
            if not (sitting and sitting.awaits_screen):
                break
            await asyncio.sleep(_LOOK_S)
        length = round(self.person.rate_hz / DECISIONS_PER_S)
        self._samples += length
        return Chunk(self.person.generate(length))
