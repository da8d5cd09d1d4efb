"""One calibration in a running daemon: the sitting, the training, and the model's first use."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from random import Random
from typing import Any

from bci_daemon.calibration.listener import SittingListener
from bci_daemon.calibration.plan import SittingPlan
from bci_daemon.calibration.sitting import Sitting, Stage
from bci_daemon.calibration.trainer import alike_sittings, train
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.reasons import Kind, Reason
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.service.daemon import Daemon
from bci_daemon.sources.simulated import person_behind
from bci_daemon.stream import StreamInfo
from bci_daemon.vocabulary import REST

_LOOK_S = 0.1
_LONGEST_IDLE_S = 30 * 60  # or a forgotten sitting would keep the car still for ever


class Job:
    def __init__(
        self,
        daemon: Daemon,
        plan: SittingPlan,
        clock: Callable[[], float],
        changed: Callable[[], None],
    ) -> None:
        self.plan = plan
        self.sitting: Sitting | None = None  # until the headset is there
        self.tap: SittingListener | None = None
        self.result: dict[str, Any] | None = None
        self._daemon = daemon
        self._clock = clock
        self._changed = changed

    async def run(self) -> None:
        """Raises UserError. If it is cancelled, the trials so far stay for the next sitting."""
        daemon, plan = self._daemon, self.plan
        try:
            # As an operator would, so that auto_arm does not start the car on a new model.
            daemon.operate("disarm", "calibration")
            daemon.inhibit(Origin.CALIBRATION, Reason(Kind.CALIBRATING))
            info = await self._headset()
            recording = await self._sit(info)
            sittings = await asyncio.to_thread(alike_sittings, plan.person, plan.cues, info)
            # A new name each time: a poor sitting must not replace a model that works.
            out = plan.out or plan.person.model_path(f"{plan.cues.paradigm.name}-{recording.stem}")
            result = await train(sittings, out)
            self.result = result | {
                "model": str(out),
                "recording": str(recording),
                "sittings": len(sittings),
                "simulated": info.simulated,
                "not_in_use": "the model in use is fit, and this one is not",
            }
            pipeline = daemon.pipeline
            if result["fit"] or pipeline.model is None or pipeline.unfit:
                await self.use_model()
        finally:
            self._match_person_to_model()
            daemon.inhibit(Origin.CALIBRATION, None)

    async def use_model(self) -> None:
        if self.result is None:
            return
        path = Path(self.result["model"])
        try:
            model = await asyncio.to_thread(load_model, path)
            settings = self._daemon.settings.model_copy(update={"model": path})
            await self._daemon.reconfigure(settings, model)
        except UserError as error:
            self.result["not_in_use"] = str(error)
        else:
            self.result["not_in_use"] = None
            self._match_person_to_model()

    def follow(self) -> None:
        """After anything that may have changed the sitting."""
        if self.sitting and (person := person_behind(self._daemon.source)):
            phase = self.sitting.phase
            acting = phase and phase.action and not self.sitting.awaits_screen
            person.think(phase.label if phase and phase.label and acting else REST)
        self._changed()

    async def _headset(self) -> StreamInfo:
        pipeline, began_s = self._daemon.pipeline, self._clock()
        while not (pipeline.decoder and pipeline.info):
            if self._clock() - began_s > _LONGEST_IDLE_S:
                raise UserError("The headset never came", "Try `bci doctor`.")
            await asyncio.sleep(_LOOK_S)
        if pipeline.info.headset_commands:
            raise UserError(
                "This headset sends its own commands, not EEG", "Calibration needs raw EEG."
            )
        return pipeline.info

    async def _sit(self, info: StreamInfo) -> Path:
        daemon, plan = self._daemon, self.plan
        if person := person_behind(daemon.source):
            person.paradigm, person.flicker_hz = plan.cues.paradigm.name, plan.cues.flicker_hz
        metadata = plan.cues.metadata() | {"preset": plan.settings.preset}
        recorder = await asyncio.to_thread(Recorder, plan.person, info, "calibration", metadata)
        sitting = Sitting(plan.segments, recorder, Random(), presses_itself=plan.simulated)
        tap = SittingListener(daemon, info, sitting, recorder, self._clock, self.follow)
        self.sitting, self.tap = sitting, tap
        daemon.add_listener(tap)
        try:
            await self._until_over(sitting)
        finally:
            sitting.end(recorder.time_s)
            daemon.remove_listener(tap)
            self.follow()
            await asyncio.to_thread(_close, recorder, keep=sitting.kept > 0)
        if recorder.trouble:
            raise UserError(
                f"The sitting ended early, as {recorder.trouble}",
                "Put that right and calibrate again; the trials so far are kept.",
            )
        if not sitting.kept:
            raise UserError(
                f"No trial was completed ({sitting.note or 'the sitting ended before the first'})",
                "Check the signal, and calibrate again.",
            )
        return recorder.path

    async def _until_over(self, sitting: Sitting) -> None:
        active_s = self._clock()
        while sitting.stage is not Stage.OVER:
            if sitting.stage is Stage.RUNNING:
                active_s = self._clock()
            elif self._clock() - active_s > _LONGEST_IDLE_S:
                raise UserError(
                    "The sitting stood still for half an hour",
                    "Calibrate again; the trials so far are kept.",
                )
            await asyncio.sleep(_LOOK_S)

    def _match_person_to_model(self) -> None:
        person, model = person_behind(self._daemon.source), self._daemon.pipeline.model
        if person and model:
            person.paradigm, person.flicker_hz = model.card.paradigm, model.card.flicker_hz


def _close(recorder: Recorder, *, keep: bool) -> None:
    recorder.close()
    if not keep:
        with suppress(OSError):
            recorder.path.unlink()
