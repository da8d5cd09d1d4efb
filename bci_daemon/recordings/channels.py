"""Which of a file's channels or columns are EEG, and what the others are for."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

from bci_daemon.electrodes import UNICORN_CHANNELS, is_position, pick_channels, tidy_name
from bci_daemon.errors import UserError
from bci_daemon.recordings.limits import check_channels
from bci_daemon.recordings.options import ReadOptions


class NotEegError(UserError):
    """A file of something else. Among recordings it is passed over, with a warning."""


class Role(Enum):
    EEG = auto()
    AUXILIARY = auto()  # eyes, muscles and references
    TIME = auto()
    COUNTER = auto()
    VALID = auto()
    INVENTED = auto()
    MARKER = auto()
    MARKER_INDEX = auto()  # says where EmotivPRO's markers start and end
    OTHER = auto()
    UNKNOWN = auto()


FLAG_ROLES = (Role.COUNTER, Role.VALID, Role.INVENTED)  # those that tell of gaps
TRIGGER_ROLES = (Role.MARKER, Role.MARKER_INDEX)
# What the Unicorn's programs leave unnamed. They disagree on the order of counter and battery, so
# both are called a counter: one that does not count shows no gaps.
UNICORN_COLUMNS = (*(f"EEG {n}" for n in range(1, 9)), *"------", "counter", "counter", "valid")

_LONGEST_NAME = 300

_POSITION = r"([nfctpoima]|fp|af[fp]?|ff?[ct]|fcc|ftt|c[cp]?p|t[tp]?p|p[po]?o|oi|cb)(z|\d\d?h?)"
# Matched in order against the whole name, in lower case, without punctuation or a leading "EEG".
_ROLES = {
    Role.EEG: rf"(raw)?{_POSITION}({_POSITION}|ref|le|avg|av|value|raw|eeg)?|[a-h]\d\d?"
    r"|(e|ch|chan|channel|electrode|exgchannel|exgch)\d+",
    Role.AUXILIARY: r"exg\d+|[hvlr]?eog.*|.*emg.*|[lr]oc",
    Role.TIME: r"(unix|lsl|elapsed)?time(stamps?)?(s|secs?|seconds|ms|us|ns|\d+hz)?"
    r"|t|secs?|seconds|datetime|zeit",
    Role.COUNTER: r"cnt|count(er)?"
    r"|(sample|packet|package|frame)s?(index|counter|number|num|no|id)?|serialnumber",
    Role.VALID: r"valid(ation)?(indicator)?",
    Role.INVENTED: r"interpolated?",
    Role.MARKER: r"(markers?|events?|trig(ger)?s?|stim(ulus)?)"
    r"(id|code|name|label|channel|value|valueint)?\d*"
    r"|status|sti\d+|state|labels?|class|cues?|words?|commands?|target|annotations?|trialtype"
    r"|markerhardware|hardwaremarker|elements|softwaremarker(name)?",
    Role.MARKER_INDEX: r"markerindex",
    Role.OTHER: r"|unnamed\d*|notused|[agm]?[xyz](value|axis)?|q\d|dt|tick|id|index|epoch|trial|run"
    r"|session|subject|onset|latency|type|key|pitch|roll|yaw|attention|meditation|headbandon"
    r"|.*(cq|aux|duration|mems?)"
    r"|.*(acc|gyr|batt|quality|imped|marker|time|date|counter|rawcq|contact|signal(strength)?$"
    r"|interpolat|sampl(e|ing)(rate|freq)|delta|theta|alpha|beta|gamma).*"
    r"|(bat|cq|eq|mot|mag|pow|pm|mc|fe|aux|analog|digital|other|ecg|ekg|gsr|eda|erg|resp|plet|ppg"
    r"|optic|temp|spo2|pulse|heart|rssi|hsi|quat|fwbuffer|fwclock).*",
}
_PATTERNS = {role: re.compile(pattern) for role, pattern in _ROLES.items()}
_OTHER_UNITS = re.compile(r"%|m?g|deg.*|°.*|m/s.*|rad.*|[mµu]?s|[km]?ohms?|bpm|boolean|hz|[µu]t")
_UNIT_IN_NAME = re.compile(r"(.+?)(?:\s*[(\[]([^,)\]]*)[)\]]|[ _/]([nmuµμ]?V))", re.IGNORECASE)
_PLACEHOLDER = re.compile(r"(?i)(unknown|none|data|col(umn)?|ch(an(nel)?)?|eeg)?[\W_]*\d*")
_AUXILIARY_KINDS = ("eog", "heog", "veog", "emg", "ref")


@dataclass(frozen=True, slots=True)
class Channel:
    """A channel or column as its file describes it."""

    name: str
    unit: str = ""
    kind: str = ""  # the file's own word for its type, such as EEG or misc


@dataclass(frozen=True, slots=True)
class Layout:
    """The channels to load: EEG first, then the auxiliary ones."""

    rows: tuple[int, ...]  # where each is in the file
    names: tuple[str, ...]
    units: tuple[str, ...]
    n_eeg: int
    roles: tuple[Role, ...]  # of every channel in the file
    is_unicorn: bool = False
    is_guess: bool = False  # no name is an electrode's, so those that say nothing were taken
    warnings: tuple[str, ...] = ()

    def having(self, *roles: Role) -> list[int]:
        return [row for row, found in enumerate(self.roles) if found in roles]


def column_channel(heading: str) -> Channel:
    """A table's heading may carry a unit, as in "C3 (mV)" or "C3_uV"."""
    heading = heading[:_LONGEST_NAME]
    match = _UNIT_IN_NAME.fullmatch(heading.strip())
    return Channel(match[1], match[2] or match[3] or "") if match else Channel(heading.strip())


def role_by_name(name: str) -> Role:
    key = re.sub(r"[\W_]", "", re.sub(r"\[[^,]*,.*\]", "", name[:_LONGEST_NAME])).casefold()
    for role, pattern in _PATTERNS.items():
        if pattern.fullmatch(key.removeprefix("eeg") or key):
            return role
    return Role.EEG if re.fullmatch(r"eeg\d*", key) else Role.UNKNOWN


def are_placeholders(names: Sequence[str]) -> bool:
    """Whether a program has only numbered its columns, as in Unknown1 to Unknown17."""
    return all(_PLACEHOLDER.fullmatch(name.strip()) for name in names)


def lay_out(
    path: Path,
    channels: Sequence[Channel],
    options: ReadOptions,
    kinds: Mapping[str, str] | None = None,
) -> Layout:
    """Choose what to load. `kinds` are types from a sidecar, by name; they overrule the file's."""
    check_channels(path, len(channels))
    typed = {name.casefold(): kind for name, kind in (kinds or {}).items()}
    roles = [_role(one, typed.get(one.name.casefold(), one.kind)) for one in channels]
    names = [_tidy(channel.name) for channel in channels]
    eeg, unknown, auxiliary = (
        [row for row, found in enumerate(roles) if found is role]
        for role in (Role.EEG, Role.UNKNOWN, Role.AUXILIARY)
    )
    is_unicorn = _is_unicorn([channels[row].name for row in eeg], roles, options)
    if is_unicorn:
        eeg.sort(key=lambda row: names[row][-1])
        for row, position in zip(eeg, UNICORN_CHANNELS, strict=True):
            names[row] = position
    warnings = []
    if absent := sorted(set(typed) - {one.name.casefold() for one in channels} - {""}):
        warnings.append(f"its list of channels names some that it lacks: {', '.join(absent[:20])}")
    overruled = [
        row
        for row, one in enumerate(channels)
        if roles[row] is Role.OTHER and _role(one, one.kind) is Role.EEG
    ]
    if overruled and not options.channels:
        listed = ", ".join(names[row] for row in overruled)
        warnings.append(f"its list of channels calls these no EEG: {listed}; --channels chooses")
    if options.channels:
        offered = eeg + unknown + auxiliary + overruled
        picked = pick_channels(options.channels, [names[row] for row in offered], str(path))
        eeg = [offered[index] for index in dict.fromkeys(picked)]
        auxiliary = [row for row in auxiliary if options.auxiliary and row not in eeg]
    elif unknown and eeg:
        listed = ", ".join(names[row] for row in unknown)
        warnings.append(f"not known as electrodes, and left out: {listed}; --channels chooses")
    is_guess, eeg = not eeg, eeg or unknown
    _check_distinct(path, [names[row] for row in eeg], names)
    rows = tuple(eeg + auxiliary)
    return Layout(
        rows,
        tuple(names[row] for row in rows),
        tuple(channels[row].unit for row in rows),
        len(eeg),
        tuple(roles),
        is_unicorn,
        is_guess,
        tuple(warnings),
    )


def named_by_user(path: Path, channels: list[Channel], options: ReadOptions) -> list[Channel]:
    """The channels under the names that --columns gives; any beyond those are skipped."""
    given = options.column_names
    if not given:
        return channels
    if len(given) > len(channels):
        raise UserError(
            f"--columns names {len(given)} columns, but {path} has {len(channels)}",
            "Give one name for each column, or - to skip one.",
        )
    return [
        Channel(given[index] if index < len(given) else "-", channel.unit)
        for index, channel in enumerate(channels)
    ]


def no_eeg_error(path: Path, names: Sequence[str]) -> NotEegError:
    return NotEegError(
        f"{path} has no EEG channel, only {', '.join(names[:20]) or 'nothing'}",
        "Give a recording of raw EEG, or name its channels with --columns.",
    )


def _role(channel: Channel, kind: str) -> Role:
    """Programs call every channel EEG by default, so a telling name counts for more than that."""
    role, kind = role_by_name(channel.name), kind.casefold()
    if kind in _AUXILIARY_KINDS:
        return Role.AUXILIARY
    if kind in ("stim", "trig"):
        return Role.MARKER
    if role not in (Role.EEG, Role.UNKNOWN):
        return role
    if _OTHER_UNITS.fullmatch(channel.unit.strip().casefold()) or kind not in ("", "eeg", "exg"):
        return Role.OTHER
    return Role.EEG if kind == "eeg" else role


def _tidy(name: str) -> str:
    bare = re.sub(r"(?i)^raw[ _]|[ _](value|raw|eeg)$", "", name.strip())
    return tidy_name(bare if is_position(bare) else re.sub(r"(?i)^raw_", "", name.strip()))


def _is_unicorn(eeg: Sequence[str], roles: Sequence[Role], options: ReadOptions) -> bool:
    """Its software numbers the eight electrodes, and writes no time."""
    numbered = sorted(re.sub(r"[\W_]", "", name).casefold() for name in eeg)
    if numbered != [f"eeg{number}" for number in range(1, 9)]:
        return False
    return Role.VALID in roles or (Role.TIME not in roles and options.rate_hz in (None, 250))


def _check_distinct(path: Path, chosen: Sequence[str], offered: Sequence[str]) -> None:
    counts = Counter(name.casefold() for name in offered)
    if twice := next((name for name in chosen if counts[name.casefold()] > 1), None):
        raise UserError(
            f"{path} has two channels called {twice}", "Give each its own name with --columns."
        )
