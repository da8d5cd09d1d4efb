"""`cortex`: turns the messages of a subscription into chunks or commands."""

import asyncio
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from bci_daemon.config.schema import CortexSettings
from bci_daemon.electrodes import EMOTIV_DELAY_S, is_position, tidy_name
from bci_daemon.sources.base import WAIT_S, ContactReport, PolledSource
from bci_daemon.sources.cortex.access import Access, find_credentials
from bci_daemon.sources.cortex.connection import Connection, explaining, not_understood
from bci_daemon.sources.cortex.session import Session, Subscription
from bci_daemon.sources.timing import Lateness
from bci_daemon.stream import Chunk, HeadsetCommand, StreamInfo
from bci_daemon.vocabulary import REST

_COMMANDS_PER_S = 8.0
_LARGEST_COUNTER = 2**53  # beyond this, a float cannot count


class CortexSource(PolledSource):
    def __init__(self, settings: CortexSettings) -> None:
        super().__init__()
        self._settings = settings
        self._cortex = Connection(settings)
        self._access: Access | None = None
        self._renewal: asyncio.Task[None] | None = None

    async def close(self) -> None:
        if self._renewal:
            self._renewal.cancel()
        await self._cortex.close()

    async def _connect(self) -> StreamInfo:
        self._access = self._access or Access(find_credentials(self._settings))
        self._cortex = Connection(self._settings)
        self._lateness = Lateness()
        self._contact = ContactReport()
        await self._cortex.open()
        with explaining("a reply"):
            subscription = await Session(self._cortex, self._access, self._settings).start()
            self._columns = subscription.columns
            info = self._describe(subscription)
        self._renewal = asyncio.create_task(self._renew(self._access, subscription))
        return info

    async def _renew(self, access: Access, subscription: Subscription) -> None:
        if subscription.spent_session:
            await access.keep_spare_sessions(self._cortex)
        await access.keep_token_fresh(self._cortex)

    def _describe(self, subscription: Subscription) -> StreamInfo:
        name, rate_hz = subscription.headset, subscription.rate_hz
        labels = self._columns[self._settings.stream]
        if self._settings.stream == "com":
            commands = tuple(dict.fromkeys(self._settings.actions.values()))
            return StreamInfo(name, _COMMANDS_PER_S, (), headset_commands=commands)
        electrodes = [label for label in labels if is_position(label)]
        if not electrodes or not rate_hz > 0:
            raise not_understood("the headset's description")
        self._picked = [labels.index(label) for label in ("COUNTER", "INTERPOLATED", *electrodes)]
        channels = tuple(map(tidy_name, electrodes))
        return StreamInfo(
            name, rate_hz, channels, counter_modulus=round(rate_hz), delay_s=EMOTIV_DELAY_S
        )

    async def _wait_for_samples(self) -> None:
        if not self._cortex.samples:
            self._cortex.sample_came.clear()
            with suppress(TimeoutError):
                async with asyncio.timeout(WAIT_S):
                    await self._cortex.sample_came.wait()

    def _poll(self) -> Chunk | HeadsetCommand | None:
        self._cortex.check()
        now_s = time.monotonic()
        eeg_messages = []
        with explaining("a sample"):
            while self._cortex.samples:
                message = self._cortex.samples.popleft()
                if "dev" in message:
                    self._note_contact(message["dev"], now_s)
                elif "com" in message:
                    return self._command(message, now_s)
                elif "eeg" in message:
                    eeg_messages.append(message)
            return self._chunk(eeg_messages, now_s) if eeg_messages else None

    def _chunk(self, messages: list[dict[str, Any]], now_s: float) -> Chunk | None:
        rows = [[one["time"], *(one["eeg"][at] for at in self._picked)] for one in messages]
        table = np.array(rows, np.float64)
        # Samples that Cortex invented or misnumbered are left out, so the counters show the loss.
        table = table[(table[:, 2] == 0) & (np.abs(table[:, 1]) < _LARGEST_COUNTER)]
        if not len(table):
            return None
        return Chunk(
            table[:, 3:].T,
            table[:, 1].astype(np.int64),
            table[:, 0],
            age_s=self._lateness.age_s(float(table[-1, 0]), now_s),
            battery_percent=self._contact.battery_percent,
            contact_percent=self._contact_percent(now_s),
        )

    def _command(self, message: dict[str, Any], now_s: float) -> HeadsetCommand:
        guess = dict(zip(self._columns["com"], message["com"], strict=True))
        power, stamp_s = float(guess["pow"]), float(message["time"])
        return HeadsetCommand(
            self._settings.actions.get(guess["act"], REST),
            min(max(power, 0.0), 1.0) if math.isfinite(power) else 0.0,
            stamp_s,
            age_s=self._lateness.age_s(stamp_s, now_s),
            battery_percent=self._contact.battery_percent,
            contact_percent=self._contact_percent(now_s),
        )

    def _note_contact(self, values: list[Any], now_s: float) -> None:
        figures = dict(zip(_flat(self._columns["dev"]), _flat(values), strict=True))
        overall = figures.get("OVERALL")
        if overall is None:  # an older Cortex only grades each sensor, from 0 to 4
            overall = 25 * min(grade for name, grade in figures.items() if is_position(name))
        self._contact.update(float(overall), figures.get("BatteryPercent"), now_s)

    def _contact_percent(self, now_s: float) -> float | None:
        return self._contact.contact_percent(now_s) if "dev" in self._columns else None


def _flat(values: list[Any]) -> list[Any]:
    return [one for value in values for one in (value if isinstance(value, list) else [value])]
