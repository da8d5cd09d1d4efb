"""The `source` section."""

import difflib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from bci_daemon.config.section import FilePath, Section, beside_config_file

# Each kind of source, and what must follow its colon.
KINDS = {
    "unicorn": "PORT-or-MAC",
    "cortex": "",
    "brainflow": "BOARD",
    "lsl": "NAME",
    "replay": "FILE",
    "sim": "",
}
FORMS = ", ".join(f"{kind}:{what}" if what else kind for kind, what in KINDS.items())
EMOTIV_WAYS = "`cortex` (with EMOTIV Launcher) or `lsl:EmotivDataStream-EEG` (with EmotivPRO)"

Unit = Literal["uV", "mV", "V"]


def split_device(device: str) -> tuple[str, str]:
    """The kind of source and what follows its colon. Raises ValueError."""
    kind, _, argument = (part.strip() for part in device.partition(":"))
    kind = kind.casefold()
    if kind in ("emotiv", "insight", "epoc"):
        raise ValueError(f"{device!r} is not a source; an Emotiv headset is {EMOTIV_WAYS}")
    if kind not in KINDS:
        nearest = difflib.get_close_matches(kind, KINDS, n=1)
        hint = f" (did you mean {nearest[0]}?)" if nearest else ""
        raise ValueError(f"{device!r} is not a source{hint}; the sources are {FORMS}")
    if KINDS[kind] and not argument:
        raise ValueError(f"{device!r} is incomplete; write {kind}:{KINDS[kind]}")
    if argument and not KINDS[kind]:
        raise ValueError(f"{kind} takes nothing after its name, but got {argument!r}")
    return kind, argument


class UnicornSettings(Section):
    """For `unicorn:PORT-or-MAC`."""

    rfcomm_channel: int = Field(1, ge=1, le=30)
    """The Bluetooth channel of the headset's serial port, when it is named by its address."""


class CortexSettings(Section):
    """For `cortex`. The secret is never in this file."""

    url: str = Field("wss://localhost:6868", pattern=r"^wss://[^\s@]+$")
    """Where EMOTIV Launcher serves Cortex. TLS only."""

    ca_file: FilePath | None = None
    """Emotiv's root certificate, `rootCA.pem`. Without it, the system's are trusted."""

    client_id: str | None = None
    """Your Cortex app's id; else the credential `cortex-client-id` or `EMOTIV_CLIENT_ID`."""

    client_secret_file: FilePath | None = None
    """Holds the app's secret; else credential `cortex-client-secret` or `EMOTIV_CLIENT_SECRET`."""

    headset: str | None = None
    """Such as `INSIGHT-A1B2C3D4`. Needed only when several are in reach."""

    stream: Literal["eeg", "com"] = "eeg"
    """Raw EEG for our own model, or `com`: Emotiv's trained commands, not validated by us."""

    profile: str | None = None
    """For `com`: the trained Emotiv profile to load. Without it, the one that is loaded."""

    actions: dict[str, Literal["forward", "backward", "left", "right", "stop", "select"]] = Field(
        {"push": "forward", "pull": "backward", "left": "left", "right": "right"}, min_length=1
    )
    """For `com`: the command for each of Emotiv's actions. Any other action is rest."""


class BrainFlowSettings(Section):
    """For `brainflow:BOARD`. These are BrainFlow's own input parameters."""

    serial_number: str = ""
    """For a Unicorn, such as `UN-2021.05.36`. Empty takes the first that is paired."""

    serial_port: str = ""
    """For boards on a serial port or dongle."""

    mac_address: str = ""
    """For Bluetooth boards."""

    ip_address: str = ""
    """For network boards."""

    ip_port: int = Field(0, ge=0, le=65535)
    """For network boards."""

    other_info: str = ""
    """Whatever else the board's page in BrainFlow's manual asks for."""

    file: FilePath | None = None
    """For `brainflow:playback`: a file that BrainFlow wrote."""

    master_board: str | int | None = None
    """For `brainflow:playback` and `brainflow:streaming`: the board that made the samples."""

    channels: tuple[str, ...] | None = Field(None, min_length=1)
    """The position of each of the board's electrodes, in place of BrainFlow's names."""


class LslSettings(Section):
    """For `lsl:NAME`."""

    layout: Literal["unicorn", "unicorn-eeg", "insight"] | None = None
    """Names the columns of a stream without labels: UnicornLSL's 17 or 8, or EmotivPRO's 10."""

    channels: tuple[str, ...] | None = Field(None, min_length=1)
    """Or name every column in order: electrodes, `counter`, `battery`, and `skip` for the rest."""

    unit: Unit | None = None
    """In place of the unit that the stream states. A stream that states none is taken as µV."""

    @model_validator(mode="after")
    def _one_way_of_naming(self) -> "LslSettings":
        if self.layout and self.channels:
            raise ValueError("layout and channels both name the columns; keep one of them")
        return self


class ReplaySettings(Section):
    """For `replay:FILE`."""

    loop: bool = False
    """Start again at the end, in place of ending the run."""

    rate_hz: Annotated[float, Field(ge=32, le=20_000)] | None = None
    """For a file that does not say its rate."""

    unit: Unit | None = None
    """For a file that does not say its unit."""

    columns: str | None = None
    """For a file that does not name its columns, such as `time,C3,Cz,-`. A dash skips one."""


class SourceSettings(Section):
    """Where the EEG comes from."""

    device: str | None = None
    """`unicorn:PORT-or-MAC`, `cortex`, `brainflow:BOARD`, `lsl:NAME`, `replay:FILE` or `sim`."""

    unicorn: UnicornSettings = UnicornSettings()
    cortex: CortexSettings = CortexSettings()
    brainflow: BrainFlowSettings = BrainFlowSettings()
    lsl: LslSettings = LslSettings()
    replay: ReplaySettings = ReplaySettings()

    @field_validator("device")
    @classmethod
    def _known_kind(cls, device: str | None, info: ValidationInfo) -> str | None:
        if device is None:
            return None
        kind, argument = split_device(device)
        if kind == "replay":
            argument = str(beside_config_file(Path(argument), info))
        return f"{kind}:{argument}" if argument else kind
