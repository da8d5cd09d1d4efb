"""What every kind of calibration does in a running daemon: keep the car still, and run blocks."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Any

from bci_daemon.calibration.listener import SittingListener
from bci_daemon.calibration.plan import Plan
from bci_daemon.calibration.sitting import Stage
from bci_daemon.calibration.timetable import Block, seconds_of
from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.pipeline.decoding.card import Card
from bci_daemon.reasons import Kind, Reason
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.service.daemon import Daemon
from bci_daemon.stream import StreamInfo

Result = dict[str, Any]  # goes to the page, and is what `bci calibrate --json` prints

_LOOK_S = 0.1
_LONGEST_IDLE_S = 30 * 60  # or a forgotten sitting would keep the car still for ever


class Unattended(UserError):
    """Nothing has happened for half an hour."""


class Job(ABC):
    def __init__(self, daemon: Daemon, plan: Plan, changed: Callable[[], None]) -> None:
        """`changed` is called after anything that may have changed what there is to show."""
        self.plan = plan
        self.current = plan.sittings[0]
        self.block: Block | None = None
        self.listener: SittingListener | None = None  # while a block is under way
        self.result: Result | None = None
        self._daemon = daemon
        self._changed = changed
        self._blocks_left: list[Block] = list(self.current.blocks)
        self._kept = self._spoiled = 0  # in the current sitting's earlier blocks
        self._screens = 0

    async def run(self) -> None:
        """Raises UserError. If it is cancelled, the trials so far stay for the next sitting."""
        try:
            self._daemon.inhibit(Origin.CALIBRATION, Reason(Kind.CALIBRATING))
            # As a helper would, so that auto_arm does not start the car on a new model.
            self._daemon.disarm("disarmed for calibration")
            self.result = await self._work()
        finally:
            self._daemon.return_decoder()
            self._daemon.inhibit(Origin.CALIBRATION, None)

    @abstractmethod
    async def _work(self) -> Result: ...

    @property
    def kept(self) -> int:
        return self._kept + (self.listener.sitting.kept if self.listener else 0)

    @property
    def spoiled(self) -> int:
        return self._spoiled + (self.listener.sitting.spoiled if self.listener else 0)

    @property
    def remaining_s(self) -> float:
        now = self.listener.sitting.remaining if self.listener else ()
        return seconds_of(now) + sum(seconds_of(block.segments) for block in self._blocks_left)

    @property
    def is_training(self) -> bool:
        return False

    def finish(self) -> None:
        """Give no more cues, and make the most of the trials so far."""
        self._blocks_left.clear()
        if self.listener:
            self.listener.sitting.end(self.listener.time_s)

    def news(self) -> Sequence[str]:
        """What has been found so far, for the screens between blocks."""
        return ()

    async def _stream(self) -> StreamInfo:
        """Waits for the headset."""
        began_s = self._daemon.clock()
        while (stream := self._daemon.snapshot.headset.info) is None:
            if self._daemon.clock() - began_s > _LONGEST_IDLE_S:
                raise Unattended("The headset never came", "Try `bci doctor`.")
            await asyncio.sleep(_LOOK_S)
        if stream.headset_commands:
            raise UserError(
                "This headset sends its own commands, not EEG", "Calibration needs raw EEG."
            )
        return stream

    @asynccontextmanager
    async def _listening(
        self, block: Block, stream: StreamInfo, recorder: Recorder | None, card: Card | None
    ) -> AsyncIterator[SittingListener]:
        """Runs the first of the blocks that are left."""
        listener = SittingListener(
            self._daemon,
            stream,
            block,
            recorder=recorder,
            card=card,
            keys_flash=self.current.cues.flash_interval_s is not None,
            screen=self._screens,
            changed=self._changed,
        )
        self.block, self.listener = block, listener
        self._daemon.add_listener(listener)
        if self._blocks_left:
            del self._blocks_left[0]
        else:  # it was finished while the headset was awaited
            self.finish()
        try:
            yield listener
        finally:
            listener.sitting.end(listener.time_s)
            self._daemon.remove_listener(listener)
            self._kept, self._spoiled = self.kept, self.spoiled
            self._screens = listener.sitting.screen + 1
            self.block = self.listener = None
            self._changed()

    async def _until_over(self, listener: SittingListener) -> AsyncIterator[None]:
        """Yields several times a second, for as long as the block lasts."""
        active_s = self._daemon.clock()
        while listener.sitting.stage is not Stage.OVER:
            if listener.sitting.stage is Stage.RUNNING:
                active_s = self._daemon.clock()
            elif self._daemon.clock() - active_s > _LONGEST_IDLE_S:
                raise Unattended(
                    "The sitting stood still for half an hour",
                    "Calibrate again; the trials so far are kept.",
                )
            yield
            await asyncio.sleep(_LOOK_S)
