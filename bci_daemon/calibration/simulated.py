"""How a simulated person sits a calibration. The rest of the package knows nothing of them."""

import asyncio
from collections.abc import Callable, Iterator
from random import Random

from bci_daemon.calibration.calibrator import Calibrator
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S, ticks
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.listener import Listener
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated import SimulatedSource, person_behind
from bci_daemon.stream import Chunk
from bci_daemon.vocabulary import KEYS, REST

_LOOK_S = 0.002
_MOST_LOOKS = 200  # much longer, and the daemon would take the source for lost


class SimulatedSitter(Listener):
    """Thinks what is cued and presses what is asked for, whenever the source is simulated.

    They see every flash. In a terminal, which has no keys to flash, the flashes are simulated too.
    """

    def __init__(self, daemon: Daemon, calibrator: Calibrator) -> None:
        self._daemon = daemon
        self._calibrator = calibrator
        self._keys = _rounds_of_keys(Random(0))
        self._ticks = 0

    def attach(self) -> None:
        self._calibrator.watchers.append(self._think)
        self._daemon.add_listener(self)

    def _think(self) -> None:
        person, job = person_behind(self._daemon.source), self._calibrator.job
        if person is None:
            return
        sitting, model = self._calibrator.sitting, self._daemon.snapshot.model
        if job and sitting:
            cues = job.current.cues
            person.paradigm, person.flicker_hz = cues.paradigm.name, cues.flicker_hz
        elif model:
            person.paradigm, person.flicker_hz = model.card.paradigm, model.card.flicker_hz
        phase = sitting.phase if sitting and not sitting.awaits_screen else None
        person.think(phase.label if phase and phase.action and phase.label else REST)

    def flashed(self, key: str, lead_s: float) -> None:
        if person := person_behind(self._daemon.source):
            person.see_flash(key, lead_s)

    def decided(self, decision: Decision, reading: Reading) -> None:
        job = self._calibrator.job
        if not (job and job.listener and person_behind(self._daemon.source)):
            return
        sitting, now_s = job.listener.sitting, job.listener.time_s
        interval_s, self._ticks = job.current.cues.flash_interval_s, self._ticks + 1
        if interval_s and not job.current.shows_lights and self._ticks >= ticks(interval_s):
            self._ticks = 0
            self._daemon.flashed(next(self._keys), self._daemon.clock())
        if (phase := sitting.phase) and phase.keyed and sitting.elapsed_s(now_s) >= phase.seconds:
            if phase.picture == "question":
                sitting.answer(sitting.command or REST, now_s)
            else:
                sitting.press(now_s)


def _rounds_of_keys(rng: Random) -> Iterator[str]:
    keys = list(KEYS)
    while True:
        last = keys[-1]
        rng.shuffle(keys)
        if keys[0] == last:
            keys.reverse()
        yield from keys


class FastSource(SimulatedSource):
    """Sits faster than real time, so the daemon must run on its clock.

    Time flies during trials, nearly stands still until a cue is shown, and is real otherwise.
    """

    def __init__(self, sitting: Callable[[], Sitting | None]) -> None:
        super().__init__(SimulatedPerson())
        self._sitting = sitting
        self._samples = 0

    def clock(self) -> float:
        return self._samples / self.person.rate_hz

    async def read(self) -> Chunk:
        sitting = self._sitting()
        is_fast = sitting and sitting.stage in (Stage.CHECKING, Stage.RUNNING)
        await asyncio.sleep(0 if is_fast else 1 / DECISIONS_PER_S)
        for _ in range(_MOST_LOOKS):
            if not (sitting and sitting.awaits_screen):
                break
            await asyncio.sleep(_LOOK_S)
        length = round(self.person.rate_hz / DECISIONS_PER_S)
        self._samples += length
        return Chunk(self.person.generate(length))
