"""Which headset made a recording, as a study must report it."""

import re
from dataclasses import dataclass

from bci_daemon import electrodes
from bci_daemon.recordings.recording import Recording

UNKNOWN = "n/a"  # as BIDS writes it


@dataclass(frozen=True)
class Headset:
    maker: str
    model: str
    reference: str = UNKNOWN
    channels: tuple[str, ...] = ()
    rates_hz: tuple[float, ...] = ()


_HEADSETS = {  # by a word of its name; the first that fits counts
    "unicorn": Headset(
        "g.tec",
        "Unicorn Hybrid Black",
        "mastoid",
        electrodes.UNICORN_CHANNELS,
        (electrodes.UNICORN_RATE_HZ,),
    ),
    "insight": Headset(
        "Emotiv",
        "Insight",
        "CMS on the left mastoid",
        electrodes.INSIGHT_CHANNELS,
        (electrodes.INSIGHT_RATE_HZ,),
    ),
    "epoc.?flex": Headset("Emotiv", "EPOC Flex"),  # its reference can be put anywhere
    "epoc(?!h)": Headset(
        "Emotiv",
        "EPOC",
        "CMS at P3 or on the left mastoid",
        tuple("AF3 F7 F3 FC5 T7 P7 O1 O2 P8 T8 FC6 F4 F8 AF4".split()),  # noqa: SIM905
        (128, 256),
    ),
}
_BRAINFLOW_BOARD = re.compile(r"BrainFlow's (?!PLAYBACK|STREAMING|SYNTHETIC)\w+")


def model_named(stream_name: str) -> str:
    """The model alone, or nothing: a stream's name may also hold a serial number or an address."""
    if known := _named(stream_name):
        return known.model
    return stream_name if _BRAINFLOW_BOARD.fullmatch(stream_name) else ""


def headset_of(recording: Recording) -> Headset:
    """The one that the recording names, or else the one with exactly its electrodes and rate."""
    if recording.simulated:
        return Headset(UNKNOWN, "none: the EEG is simulated")
    if name := str(recording.metadata.get("headset", "")):
        return _named(name) or Headset(UNKNOWN, name)
    channels, rate_hz = set(recording.channels), round(recording.rate_hz)
    alike = (h for h in _HEADSETS.values() if channels == set(h.channels) and rate_hz in h.rates_hz)
    return next(alike, Headset(UNKNOWN, UNKNOWN))


def _named(name: str) -> Headset | None:
    return next((h for word, h in _HEADSETS.items() if re.search(word, name.casefold())), None)
