"""The calibration that makes a model: records a sitting's blocks, trains, and takes it into use."""

import asyncio
import os
import secrets
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bci_daemon.calibration import advice
from bci_daemon.calibration.job import Job, Result
from bci_daemon.calibration.listener import SittingListener
from bci_daemon.calibration.plan import Plan, SittingPlan
from bci_daemon.calibration.progress import BlockScore, Ladder, Unfinished, add_block_score, passes
from bci_daemon.calibration.scoring import balanced_accuracy
from bci_daemon.calibration.sitting import Stage
from bci_daemon.calibration.timetable import Block, trials_in
from bci_daemon.calibration.trainer import alike_recordings, new_model_path, scheme_options, train
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.service.daemon import Daemon

# More bad electrodes than this share point to the reference or the fit of the cap.
_MOST_LEFT_OUT = 0.25


class Teaching(Job):
    def __init__(self, daemon: Daemon, plan: Plan, changed: Callable[[], None]) -> None:
        super().__init__(daemon, plan, changed)
        assert plan.person
        self._person = plan.person
        self._left_out: list[str] = []
        self._is_training = False
        self._again: tuple[Path, dict[str, Any]] | None = None  # a recording, and other options
        self._begin(self.current)

    def _begin(self, sitting: SittingPlan) -> None:
        self.current, self._blocks_left = sitting, list(sitting.blocks)
        self._kept = self._spoiled = self._blocks_done = 0
        self._note = ""  # why the last trials were interrupted
        self._scores: list[BlockScore] = []
        self._unfinished = sitting.earlier
        self._name = sitting.earlier.sitting if sitting.earlier else secrets.token_hex(4)

    async def _work(self) -> Result:
        if self._again:
            return await self._offer(await self._final_model(*self._again))
        return await self._offer(await self._sit_and_train())

    @property
    def is_training(self) -> bool:
        return self._is_training or not self._blocks_left

    def news(self) -> Sequence[str]:
        return [score.sentence() for score in self._scores[-1:]]

    def bad_electrodes(self) -> list[str]:
        """Those that the sitting offers to go on without."""
        listener, stream = self.listener, self._daemon.snapshot.headset.info
        if not (listener and stream) or listener.sitting.stage is Stage.RUNNING:
            return []
        bad = listener.bad_electrodes()
        return bad if len(self._left_out + bad) <= _MOST_LEFT_OUT * len(stream.channels) else []

    def leave_out_bad_electrodes(self) -> None:
        """The rest of the block goes into a new recording, which lacks them."""
        if (bad := self.bad_electrodes()) and self.listener and self.block:
            self._left_out += bad
            self.listener.sitting.end(self.listener.time_s)
            self._blocks_left.insert(
                0, replace(self.block, segments=self.listener.sitting.remaining)
            )

    async def use_model(self) -> None:
        if self.result:
            self.result["not_in_use"] = await self._use(Path(self.result["model"]))

    def retraining(self, index: int) -> "Teaching":
        """A job that follows that piece of the result's advice, on the same recordings."""
        steps = self.result["advice"] if self.result else []
        if not (self.result and 0 <= index < len(steps) and steps[index].get("retrain")):
            raise UserError("There is no such advice to train by", "Choose one from the result.")
        sitting = replace(self.current, blocks=(), earlier=None)
        plan = replace(self.plan, goal="train", sittings=(sitting,))
        job = Teaching(self._daemon, plan, self._changed)
        options = steps[index]["retrain"]
        scheme = {} if _is_scheme(options) else self._scheme()
        job._again = Path(self.result["recording"]), options | scheme
        return job

    async def _sit_and_train(self) -> Result:
        while self._blocks_left:
            model = await self._practice_model()
            if self._blocks_left:  # or it was finished during that training
                await self._record(self._blocks_left[0], model)
        if self._unfinished is None:
            raise UserError(
                f"No trial was completed ({self._note or 'the sitting ended before the first'})",
                "Check the signal, and calibrate again.",
            )
        result = await self._final_model(self._newest(), self._scheme())
        await asyncio.to_thread(Unfinished.clear, self._person)
        return result

    def _newest(self) -> Path:
        assert self._unfinished
        return self._person.folder / "calibration" / self._unfinished.recording

    def _scheme(self) -> dict[str, Any]:
        paradigm, preset = self.current.cues.paradigm.name, self.current.settings.preset
        return scheme_options(self._daemon.settings, paradigm, preset)

    async def _practice_model(self) -> Model | None:
        """In a feedback sitting, a model of every block so far. It never drives."""
        if not (self.current.has_feedback and self._unfinished):
            return None
        alike = await asyncio.to_thread(alike_recordings, self._person, self._newest())
        path = self._person.folder / "practice.onnx"
        options = {"channels": self._electrodes()} if self._left_out else {}
        try:
            await self._train(list(alike), path, options)
            return await asyncio.to_thread(load_model, path)
        finally:
            path.unlink(missing_ok=True)

    def _electrodes(self) -> tuple[str, ...]:
        return tuple(name for name in self._headset.channels if name not in self._left_out)

    async def _record(self, block: Block, model: Model | None) -> None:
        if self._daemon.snapshot.headset.info is None:  # the model in use may not suit it
            self._daemon.borrow_decoder(None, ())
        self._headset = stream = await self._stream()
        self._daemon.borrow_decoder(model, self._electrodes() if self._left_out else ())
        facts = {"preset": self.current.settings.preset, "sitting": self._name}
        metadata = self.current.cues.metadata() | facts
        recorded = replace(stream, channels=self._electrodes())
        recorder = await asyncio.to_thread(
            Recorder, self._person, recorded, "calibration", metadata
        )
        kept_before = self._kept
        noted, card = 0, model.card if model else None
        try:
            async with self._listening(block, stream, recorder, card) as listener:
                async for _ in self._until_over(listener):
                    noted = await self._note_trials(block, recorder, self.kept - kept_before, noted)
        finally:
            was_deleted = await asyncio.to_thread(_close, recorder, keep=self._kept > kept_before)
            with suppress(UserError):  # the recorder's own trouble says more
                await self._note_trials(block, recorder, self._kept - kept_before, noted)
        self._note = listener.sitting.note
        if recorder.trouble:
            raise UserError(
                f"The sitting ended early, as {recorder.trouble}",
                "Unless its person was forgotten, calibrate again."
                if was_deleted
                else "Put that right and calibrate again; the trials so far are kept.",
            )
        if listener.headset_changed:
            self._blocks_left.clear()
        if listener.sitting.kept:
            self._blocks_done += 1
            if card:
                await self._score(block, listener, card, recorder.path)

    async def _note_trials(self, block: Block, recorder: Recorder, kept: int, noted: int) -> int:
        """Keep the note for after a restart up to date. Gives how many of the block's it has."""
        if kept == noted:
            return noted
        sitting, earlier = self.current, self._unfinished
        plain = (each.segments for each in sitting.blocks if not each.feedback)
        self._unfinished = Unfinished(
            settings=sitting.settings.model_copy(update={"flicker_hz": sitting.cues.flicker_hz}),
            rung=sitting.rung,
            sitting=self._name,
            recording=recorder.path.name,
            simulated=self.plan.simulated,
            planned=earlier.planned if earlier else sum(map(trials_in, plain)),
            kept=(earlier.kept if earlier else 0) + (0 if block.feedback else kept - noted),
        )
        await asyncio.to_thread(self._unfinished.store, self._person)
        return kept

    async def _score(self, block: Block, listener: SittingListener, card: Card, path: Path) -> None:
        if not (scored := balanced_accuracy([*listener.cues.values()], listener.guesses, card)):
            return
        score = BlockScore(
            time=datetime.now(UTC).isoformat(timespec="seconds"),
            recording=path.name,
            paradigm=card.paradigm,
            manner=card.manner or None,
            words=list(card.classes[1:]),
            block=self._blocks_done,
            feedback=block.feedback,
            trials=listener.sitting.kept,
            balanced_accuracy=round(scored[0], 4),
            chance=round(scored[1], 4),
            simulated=card.simulated,
        )
        self._scores.append(score)
        await asyncio.to_thread(add_block_score, self._person, score)

    async def _train(self, paths: Sequence[Path], out: Path, options: dict[str, Any]) -> Result:
        self._is_training = True
        self._changed()
        try:
            return await train(paths, out, self._daemon.settings, options)
        finally:
            self._is_training = False

    async def _final_model(self, newest: Path, options: dict[str, Any]) -> Result:
        plan, sitting = self.plan, self.current
        alike = await asyncio.to_thread(alike_recordings, self._person, newest)
        paradigm = sitting.cues.paradigm.name
        out = plan.out or await asyncio.to_thread(new_model_path, self._person, paradigm, newest)
        result = await self._train(list(alike), out, options)
        result |= {
            "goal": "sitting",
            "person": self._person.name,
            "recording": str(newest),
            "sittings": len(set(alike.values())),
            "left_out": self._left_out,
            "blocks": [score.model_dump() | {"text": score.sentence()} for score in self._scores],
            "rung": sitting.rung,
            "advice": [advice.from_training(each, plan, sitting) for each in result["advice"]],
        }
        if self._scores:
            result["explanation"].append(
                "The verdict comes from the blocks without feedback alone."
            )
        if self._left_out:
            result["explanation"].append(f"It does without {', '.join(self._left_out)}.")
        if sitting.rung and not _is_scheme(options):
            result["advice"].insert(0, await asyncio.to_thread(self._climb, sitting.rung, result))
        return result

    def _climb(self, rung: int, result: Result) -> advice.Advice:
        """A rung that was passed stays passed, as one poor day proves little."""
        simulated, passed = self.plan.simulated, passes(result)
        manner = self.current.settings.manner
        before = Ladder.of(self._person, manner, simulated=simulated)
        highest = max(before.passed, rung if passed else 0)
        ladder = Ladder(passed=highest, tasks=self.current.settings.tasks)
        ladder.store(self._person, manner, simulated=simulated)
        return advice.on_ladder(self.plan, self.current, ladder, passed=passed)

    async def _offer(self, result: Result) -> Result:
        """Take the new model into use, unless that would put an unfit one in a fit one's place."""
        snapshot = self._daemon.snapshot
        if snapshot.model and not (snapshot.unfit or result["fit"]):
            return result | {"not_in_use": "the model in use is fit, and this one is not"}
        is_theirs = self._daemon.person == self._person
        if is_theirs and snapshot.model and result["simulated"] > snapshot.model.card.simulated:
            return result | {"not_in_use": "the model in use was trained on real EEG"}
        return result | {"not_in_use": await self._use(Path(result["model"]))}

    async def _use(self, path: Path) -> str | None:
        """Gives the reason if that fails."""
        try:
            await self._daemon.changes.use_model(self._person, path)
        except UserError as error:
            return str(error)
        return None


def _is_scheme(options: dict[str, Any]) -> bool:
    return "only" in options or "switch" in options


def _close(recorder: Recorder, *, keep: bool) -> bool:
    """Gives whether somebody else had deleted its file."""
    recorder.close()
    was_deleted = not os.access(recorder.path, os.F_OK)
    if not keep:
        with suppress(OSError):
            recorder.path.unlink()
    return was_deleted
