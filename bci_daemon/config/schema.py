"""Every key of the config file, section by section. `Settings`, at the end, is the whole."""

import difflib
import ipaddress
import re
import unicodedata
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from bci_daemon.folders import is_hidden_from_us
from bci_daemon.vocabulary import DEFAULT_PARADIGM, REST, Paradigm, command_for


class Section(BaseModel):
    """Each key's docstring is its entry in the config reference."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def beside_config_file(path: Path, info: ValidationInfo) -> Path:
    """A relative path starts from the config file's folder, wherever the daemon runs."""
    if "\0" in str(path):
        raise ValueError(f"{str(path)!r} is not a path")
    folder = (info.context or {}).get("folder", Path())
    try:
        path = folder / path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0]!r} is nobody's home folder; yours is ~/") from None
    if is_hidden_from_us(path):
        raise ValueError(
            f"the service may not look into home folders or /tmp, so it cannot see {path}; "
            "copy it with `sudo install -D -m 640 -g bci -t /etc/bci/files FILE`, and name the copy"
        )
    return path


FilePath = Annotated[Path, AfterValidator(beside_config_file)]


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
    """For a Unicorn, such as `UN-2021.05.36`. Empty takes the only one that is paired."""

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


Baud = Literal[9600, 19200, 38400, 57600, 115200]
DEFAULT_BAUD: Baud = 115200


class CarSettings(Section):
    """What is driven."""

    device: str = "sim"
    """`serial:PORT` or `sim`."""

    baud: Baud = DEFAULT_BAUD
    """As given to `bci flash`. A Bluetooth module usually needs 9600."""

    swap_wheels: bool = False
    """Set this when the right wheel turns in place of the left."""

    invert_left: bool = False
    """Set this when the car's left wheel turns the wrong way."""

    invert_right: bool = False
    """Set this when the car's right wheel turns the wrong way."""

    min_duty: float = Field(0.0, ge=0, le=0.7)
    """The share of full power at which the car is about to roll, as `bci doctor --floor` finds it.
    Every speed is then scaled to lie between this and the firmware's cap of 0.8."""

    maze: bool = False
    """The simulated car starts in the practice maze, and not on an endless floor."""

    @property
    def port(self) -> str | None:
        """The serial port, or None for the simulated car."""
        return self.device.partition(":")[2] or None

    @field_validator("device")
    @classmethod
    def _known_kind(cls, device: str) -> str:
        kind, _, port = (part.strip() for part in device.partition(":"))
        if (kind.casefold(), port) == ("sim", ""):
            return "sim"
        if kind.casefold() == "serial" and port and port.isprintable():
            return f"serial:{port}"
        example = device if device.startswith("/") else "/dev/ttyACM0"
        raise ValueError(
            f"{device!r} is not a car; write sim or serial:PORT, such as serial:{example}"
        )


Move = Literal["forward", "backward", "left", "right"]
Meaning = Literal["forward", "backward", "left", "right", "stop", "select", "rest"]
Speed = Annotated[float, Field(ge=0.1, le=1.0)]


class SignalSettings(Section):
    """What counts as a signal good enough to drive on."""

    min_contact_percent: float = Field(90.0, ge=0, lt=100)
    """The headset's own contact figure must be above this, where it has one. A dip of up to
    1.2 s that stays above 60 % is let pass."""

    max_hum_uv: float | None = Field(None, ge=10, le=2000)
    """The most 50 or 60 Hz hum on any electrode before filtering, as RMS. Left out, hum holds the
    car only if the filters cannot remove it."""

    max_artefact_uv: float = Field(250.0, ge=50, le=1000)
    """The largest swing of half the electrodes at once. One alone may swing four times as far."""

    clench_ratio: float = Field(5.5, ge=3, le=20)
    """A jaw clench is muscle activity this many times the relaxed level. Lower brakes more
    readily."""


class SteeringSettings(Section):
    """How a vote becomes motion."""

    mode: Literal["guided", "step", "hold"] = "step"
    """`guided`: the person chooses from a menu, and the car does the rest. `step`: a vote buys one
    bounded action. `hold`: the car moves while the vote lasts."""

    drive_speed: Speed = 0.6
    """Forward and backward, as a share of full power."""

    turn_speed: Speed = 0.5
    """Turning on the spot, as a share of full power."""

    drive_s: float = Field(1.0, ge=0.2, le=3)
    """The length of a step forward or backward."""

    turn_s: float = Field(0.6, ge=0.2, le=3)
    """The length of a turning step. Set it so that your car makes a quarter turn."""

    full_speed_m_per_s: float = Field(0.5, ge=0.1, le=2)
    """In `guided` mode, the car's speed divided by `drive_speed`. Distances are judged by it."""

    park_after_s: float = Field(60.0, ge=20, le=3600)
    """In `guided` mode, the car parks itself when nothing has been chosen for this long."""

    max_hold_s: float = Field(5.0, ge=0.5, le=30)
    """In `hold` mode, the longest the car moves before the person must rest."""

    words: dict[str, Meaning] = Field(default_factory=dict)
    """What the model's words mean, where that differs from training, such as `left: forward`."""

    scan: tuple[Move, ...] = Field(("forward", "left", "right", "backward"), min_length=1)
    """What is offered in turn to a person whose one command is `select`."""

    scan_s: float = Field(3.0, ge=1.5, le=10)
    """How long each command is on offer."""

    @field_validator("words")
    @classmethod
    def _rest_stays_rest(cls, words: dict[str, Meaning]) -> dict[str, Meaning]:
        words = {word.strip().casefold(): meaning for word, meaning in words.items()}
        if words.get("rest", "rest") != "rest":
            raise ValueError("`rest` cannot be given a meaning, or the car would move by itself")
        return words


class SafetySettings(Section):
    """When the car may be armed."""

    auto_arm: bool = False
    """Arm without a helper once every check has passed for `auto_arm_after_s`. It never undoes
    a helper's disarming or an emergency stop."""

    auto_arm_after_s: float = Field(2.0, ge=1, le=60)
    """How long every check must have passed."""

    disarm_after_s: float | None = Field(None, ge=1, le=60)
    """Trouble that lasts this long disarms, so that a helper must come. Left out, trouble only
    holds the car, and the person goes on once it has passed."""

    allow_unfit_model: bool = False
    """Let a model that has not proved itself drive a real car, at no more than `unfit_speed`."""

    unfit_speed: float = Field(0.35, ge=0.1, le=0.5)
    """The speed cap under `allow_unfit_model`."""


VoteKind = Literal["evidence", "majority"]
MOST_UNWANTED_PER_MIN = 10


class HelpSettings(Section):
    """How a call for help reaches a helper who is not near a page or the speaker."""

    command: tuple[str, ...] = ()
    """A program and its arguments, such as `[/usr/local/bin/ring-bell, bedroom]`. It is run
    without a shell, and finds the call in `BCI_CALL_CAUSE` and `BCI_CALL_TEXT`."""

    repeat_s: float = Field(120.0, ge=10, le=3600)
    """The command is run again this often, until a helper answers."""

    trouble_after_s: float = Field(60.0, ge=5, le=3600)
    """An armed car that has been held for this long calls by itself."""


class VoteSettings(Section):
    """How the model's probabilities become a decision."""

    kind: VoteKind | None = None
    """`evidence` decides as soon as the probabilities so far suffice; `majority` needs 6 of the
    last 10 windows. Left out, the one the model was trained for."""

    unwanted_per_min: float | None = Field(None, gt=0, le=MOST_UNWANTED_PER_MIN)
    """The budget of unwanted moves: lower is calmer, higher is more responsive. It needs no
    retraining. Left out, the one the model was trained for."""


OWN_HOSTS = ("127.0.0.1", "::1", "localhost")


Language = Literal["en", "ar", "es"]


class ConsoleSettings(Section):
    """The helper's web page, and the driver's screen."""

    enabled: bool = False
    """Serve the page. The log gives its address."""

    host: str = "127.0.0.1"
    """The address to listen on. Any but 127.0.0.1, ::1 and localhost needs `token_file`."""

    port: int = Field(8765, ge=0, le=65535)
    """The port to listen on; 0 takes any that is free."""

    token_file: FilePath | None = None
    """A file with a secret of at least 16 characters, which the page then asks for."""

    names: tuple[str, ...] = ()
    """Names by which a tablet reaches this machine, such as raspberrypi.local. Addresses in
    numbers need no entry."""

    speak_with: str | None = None
    """A program that says its argument aloud, such as espeak-ng. It speaks the menu, calls for
    help and when to close the eyes, on this machine, whether or not the page is served."""

    language: Language | None = None
    """Of the driver's screen and of speech. Unset, it is `calibration.language`, or English."""

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return "localhost" if host.lower() == "localhost" else str(ipaddress.ip_address(host))
        except ValueError:
            raise ValueError(
                f"{host!r} is no address; give 127.0.0.1, or 0.0.0.0 for every network"
            ) from None

    @model_validator(mode="after")
    def _others_need_a_token(self) -> Self:
        if self.enabled and self.host not in OWN_HOSTS and self.token_file is None:
            raise ValueError(
                f"on {self.host} anyone could arm the car, so token_file must name a file with a "
                "secret, as from `openssl rand -hex 16 > console-token`"
            )
        return self


Command = Literal["forward", "backward", "left", "right", "stop", "select"]
Preset = Literal["default", "ladder", "areeg", "nieto", "takes"]
Manner = Literal["inner", "spoken", "visualised"]

WAIT, WARM_UP = "wait", "warm-up"  # what is recorded beside words and rest
LEAST_FLICKER_GAP_HZ = 0.5
_LONGEST_WORD = 40


class CalibrationSettings(Section):
    """What a person is cued to do."""

    paradigm: Paradigm = DEFAULT_PARADIGM
    """How the person gives commands."""

    preset: Preset = "default"
    """The paradigm's own trials, or for inner speech the ladder or a published study's."""

    language: Language | None = None
    """The built-in words: English, Arabic or Spanish. Unset, it is the preset's."""

    words: dict[str, Command] = Field(default_factory=dict)
    """Words of your own, in any language, each with its command, such as `links: left`."""

    commands: tuple[Command, ...] = ()
    """The commands to cue. Unset, they are those in `words` or `flicker_hz`, or the preset's."""

    trials: int | None = Field(None, ge=1, le=200)
    """Trials of each word in one sitting. Unset, it is the preset's."""

    cue_s: float | None = Field(None, ge=2, le=10)
    """The length of a cue in the default preset. Unset, it is the paradigm's."""

    rest_s: float | None = Field(None, ge=3, le=30)
    """The rest between cues in the default preset. Unset, it is the paradigm's."""

    manner: Manner = "inner"
    """Whether words are said inwardly, said aloud or pictured."""

    tasks: dict[Command, Annotated[str, Field(pattern=r"^\P{Cc}{1,120}$")]] = Field(
        default_factory=dict
    )
    """What to do for a word: say, sing, sums, letters, rooms, or an instruction of your own."""

    feedback: bool = False
    """Add blocks in which a bar follows the decoder, for inner speech and imagined movement."""

    flicker_hz: dict[Command, Annotated[float, Field(ge=6, le=40)]] = Field(default_factory=dict)
    """Each command's frequency for ssvep. Unset, they are chosen to suit the display."""

    leds: bool = False
    """Lamps of your own flicker at `flicker_hz`, so the screen does not."""

    @field_validator("words")
    @classmethod
    def _one_word_each(cls, words: dict[str, Command]) -> dict[str, Command]:
        for word, command in words.items():
            has_controls = any(unicodedata.category(sign) in ("Cc", "Cs") for sign in word)
            if has_controls or not 0 < len(word.strip()) <= _LONGEST_WORD:
                raise ValueError(f"a word is 1 to {_LONGEST_WORD} characters on one line")
            if word.strip().casefold() in (REST, WAIT, WARM_UP):
                raise ValueError(f"{word!r} marks the time between words; choose another")
            if command_for(word) not in (None, command):
                raise ValueError(f"{word!r} already means {command_for(word)}")
        if not len(words) == len({*words.values()}) == len({w.strip().casefold() for w in words}):
            raise ValueError("give each command one word, and each word one command")
        return {word.strip(): command for word, command in words.items()}

    @model_validator(mode="after")
    def _lamps_differ(self) -> Self:
        if self.leds and not self.flicker_hz:
            raise ValueError("leds needs flicker_hz, the frequency of each command's lamp")
        for one_hz, other_hz in combinations(self.flicker_hz.values(), 2):
            if abs(one_hz - other_hz) < LEAST_FLICKER_GAP_HZ:
                raise ValueError(
                    f"flicker at {one_hz:g} and {other_hz:g} Hz cannot be told apart; "
                    f"keep them {LEAST_FLICKER_GAP_HZ:g} Hz from each other"
                )
        return self


_LONGEST_NAME = 32
_NAME_SIGNS = " -_.'’"
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and Indic scripts


def check_pseudonym(name: str) -> str:
    """The name as its folder is called. A plain one, such as P01, has always been lower case."""
    signs = unicodedata.normalize("NFKC", name[: 8 * _LONGEST_NAME])
    # Text that is pasted from right to left often carries invisible marks of direction.
    visible = (sign for sign in signs if unicodedata.category(sign) != "Cf" or sign in _JOINERS)
    name = re.sub(" +", " ", "".join(visible)).strip(" ")
    others = {sign for sign in name if unicodedata.category(sign)[0] not in "LMN"}
    if not (
        name[:1].isalnum() and len(name) <= _LONGEST_NAME and others <= {*_NAME_SIGNS, *_JOINERS}
    ):
        raise ValueError(
            f"a pseudonym is 1 to {_LONGEST_NAME} letters or digits of any script, such as p01, "
            "with spaces or - _ . ' between them"
        )
    return name.lower() if re.fullmatch(r"[A-Za-z0-9_-]+", name) else name


def name_key(name: str) -> str:
    """The same for all the ways to type one name."""
    folded = unicodedata.normalize("NFKC", name.casefold())
    return "".join(sign for sign in folded if sign not in _JOINERS).replace("’", "'")


class RecordingSettings(Section):
    """What is kept on disk, and about whom."""

    person: Annotated[str, AfterValidator(check_pseudonym)] | None = None
    """The pseudonym of whoever wears the headset, such as p01. Without `model`, they drive with
    their own. `bci use` overrules it."""

    while_driving: bool = False
    """Record samples, decisions and gate changes while the daemon runs. Needs `bci consent`."""

    max_mb: float = Field(1000, gt=0, le=1_000_000)
    """Recording stops when one person's recordings of driving add up to this many megabytes."""

    folder: FilePath | None = None
    """Where people's recordings and models are kept. Unset, it is ~/.local/share/bci, or
    /var/lib/bci under systemd."""


class Settings(Section):
    """The keys at the top of the file."""

    version: Literal[1] = 1
    """The version of this file's format."""

    model: FilePath | None = None
    """The `.onnx` file from `bci train`. Left out, it is the person's own."""

    log_level: Literal["debug", "info", "warning", "error"] = "info"
    """The least important kind of message that is logged."""

    source: SourceSettings = Field(default_factory=SourceSettings)
    car: CarSettings = Field(default_factory=CarSettings)
    signal: SignalSettings = SignalSettings()
    vote: VoteSettings = VoteSettings()
    steering: SteeringSettings = SteeringSettings()
    safety: SafetySettings = SafetySettings()
    help: HelpSettings = HelpSettings()
    console: ConsoleSettings = Field(default_factory=ConsoleSettings)
    calibration: CalibrationSettings = Field(default_factory=CalibrationSettings)
    recording: RecordingSettings = Field(default_factory=RecordingSettings)

    @field_validator("source", "car", mode="before")
    @classmethod
    def _device_alone(cls, section: Any) -> Any:
        return {"device": section} if isinstance(section, str) else section
