"""`sim`: the simulated person, in real time."""

from bci_daemon.sources.base import Source
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.timing import Pacer
from bci_daemon.stream import Chunk, StreamInfo

# Like a device's buffer. A process that was stopped for a day must not make up a day of samples.
_BACKLOG_LIMIT_S = 30.0


class SimulatedSource(Source):
    def __init__(self, person: SimulatedPerson) -> None:
        self.person = person

    async def open(self) -> StreamInfo:
        self._pacer = Pacer(self.person.rate_hz)
        self._delivered = 0
        return StreamInfo(
            "simulated person", self.person.rate_hz, self.person.channels, simulated=True
        )

    async def read(self) -> Chunk:
        while (due := await self._pacer.wait()) == self._delivered:
            pass
        waiting = due - self._delivered
        kept = min(waiting, round(_BACKLOG_LIMIT_S * self.person.rate_hz))
        self._delivered = due
        return Chunk(
            self.person.generate(kept), age_s=self._pacer.age_s(due), after_gap=kept < waiting
        )

    async def close(self) -> None:
        """There is no device to release."""


def person_behind(source: Source) -> SimulatedPerson | None:
    return source.person if isinstance(source, SimulatedSource) else None
