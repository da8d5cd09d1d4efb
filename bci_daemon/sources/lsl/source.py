"""`lsl:NAME`."""

import time

import structlog

from bci_daemon.config.schema import LslSettings
from bci_daemon.errors import DeviceError
from bci_daemon.sources.columns import ColumnReader
from bci_daemon.sources.contact import ContactReport
from bci_daemon.sources.lateness import Lateness
from bci_daemon.sources.lsl.inlet import Announcement, Inlet, find_streams
from bci_daemon.sources.lsl.layouts import known_delay_s, name_columns
from bci_daemon.sources.polled import WAIT_S, PolledSource
from bci_daemon.stream import Chunk, StreamInfo

log = structlog.get_logger()


class LslSource(PolledSource):
    def __init__(self, name: str, settings: LslSettings) -> None:
        super().__init__()
        self._name = name
        self._settings = settings
        self._eeg: Inlet | None = None
        self._quality: Inlet | None = None
        self._had_quality = False

    async def close(self) -> None:
        await self._off_loop(self._stop)

    async def _connect(self) -> StreamInfo:
        return await self._off_loop(self._start)

    async def _arrival(self) -> None:
        if eeg := self._eeg:
            await self._off_loop(lambda: eeg.wait(WAIT_S))

    def _poll(self) -> Chunk | None:
        if (eeg := self._eeg) is None:
            raise DeviceError(f"The LSL stream {self._name} is not open", "Open it first.")
        table, timestamps_s = eeg.pull()
        if not len(table):
            return None
        age_s = self._lateness.age_s(float(timestamps_s[-1]), eeg.now_s())
        return self._reader.chunk(
            table, timestamps_s, age_s, self._contact_percent(), self._contact.battery_percent
        )

    def _contact_percent(self) -> float | None:
        if self._quality is None:
            return None
        now_s = time.monotonic()
        table, _ = self._quality.pull()
        if len(table):
            labels = (note.name.casefold() for note in self._quality.notes)
            figures = dict(zip(labels, table[-1].tolist(), strict=False))
            self._contact.update(figures.get("overall", 0), figures.get("batterypercent"), now_s)
        return self._contact.contact_percent(now_s)

    def _start(self) -> StreamInfo:
        streams = find_streams()
        if (stream := _only(self._name, streams)) is None:
            others = ", ".join(sorted(other.name for other in streams))
            raise DeviceError(
                f"No LSL stream is called {self._name}; "
                + (f"there are {others}" if others else "none was found at all"),
                "Start the stream in the program that sends it, or correct the name.",
            )
        if stream.is_text or stream.rate_hz <= 0:
            raise DeviceError(
                f"The LSL stream {stream.name} is not EEG: it holds text or has no fixed rate",
                "Name the stream with the samples; `bci init` lists the streams.",
            )
        self._eeg = Inlet(stream)
        columns = name_columns(stream, self._eeg.notes, self._settings)
        self._start_quality(stream, streams)
        self._eeg.start(compare_clocks=True)
        self._reader = ColumnReader(columns)
        delay_s = known_delay_s(stream, columns)
        self._lateness = Lateness(most_fresh_lag_s=delay_s)
        channels = tuple(columns.electrodes)
        return StreamInfo(stream.name, stream.rate_hz, channels, columns.rail_uv, delay_s=delay_s)

    def _start_quality(self, eeg: Announcement, streams: list[Announcement]) -> None:
        """EmotivPRO sends contact quality as a stream of its own, if that is ticked."""
        self._contact = ContactReport()
        if not eeg.name.endswith("-EEG"):
            return
        name = eeg.name.removesuffix("EEG") + "Contact-Quality"
        numeric = [other for other in streams if other.host == eeg.host and not other.is_text]
        if stream := _only(name, numeric):
            self._quality = Inlet(stream)
            self._quality.start(compare_clocks=False)
            self._had_quality = True
        elif self._had_quality:
            # Carrying on without it would turn poor contact into none to complain of.
            raise DeviceError(
                f"The LSL stream {name} has gone",
                "Send it again from EmotivPRO, or restart bci to do without it.",
            )
        elif eeg.name.startswith("Emotiv"):
            log.warning("EmotivPRO sends no contact quality; tick it in its LSL outlet settings")

    def _stop(self) -> None:
        inlets, self._eeg, self._quality = (self._eeg, self._quality), None, None
        for inlet in filter(None, inlets):
            inlet.close()


def _only(name: str, streams: list[Announcement]) -> Announcement | None:
    # EmotivPRO's manual prints some of its names with a space in them.
    wanted = name.casefold().replace(" ", "")
    matches = [stream for stream in streams if stream.name == name] or [
        stream for stream in streams if stream.name.casefold().replace(" ", "") == wanted
    ]
    if len(matches) > 1:
        # Guessing could hand the car to somebody else's brain.
        hosts = ", ".join(sorted(stream.host for stream in matches))
        raise DeviceError(
            f"{len(matches)} LSL streams are called {name}, on {hosts}",
            "Stop the others, or give the driver's a name of its own.",
        )
    return matches[0] if matches else None
