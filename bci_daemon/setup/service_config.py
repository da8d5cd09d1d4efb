"""The service's config: how it is made from a user's, and whether the service can run on it.

The service sees little of the computer, so the files that the config names are copied for it.
"""

import grp
import os
import stat
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from bci_daemon import folders
from bci_daemon.config.loading import load_settings, read_text
from bci_daemon.config.schema import Section, Settings
from bci_daemon.errors import ConfigError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.people import CONSENT_FILE, Person
from bci_daemon.service.daemon import source_for
from bci_daemon.setup.findings import Finding, Grade
from bci_daemon.setup.starter import scalar
from bci_daemon.sources.cortex.access import find_credentials

GROUP = "bci"
FILES_FOLDER = "files"  # beside the service's config
CREDENTIAL_STORE = Path("/etc/credstore")  # where the unit's LoadCredential looks

_ANSWER_S = 10.0
_NEEDS_ARMING = (
    "after every restart of the service, the person must wait for a helper's `bci arm`",
    f"To spare them that, set safety.auto_arm in {folders.SYSTEM_CONFIG}.",
)

Keys = tuple[str, ...]
_DEVICE = ("source", "device")
_SECRET = ("source", "cortex", "client_secret_file")
_STORE = ("recording", "folder")


@dataclass(slots=True)
class ServiceConfig:
    text: str = ""
    files: dict[str, Path] = field(default_factory=dict)  # by their names in FILES_FOLDER
    personal: dict[Path, Path] = field(default_factory=dict)  # by their places in its store
    credentials: dict[str, str] = field(default_factory=dict, repr=False)
    notes: list[str] = field(default_factory=list)


def config_for_service(config: Path) -> ServiceConfig:
    """Raises ConfigError for whatever would keep the service from starting."""
    settings = load_settings(config)
    model = load_model(settings.model) if settings.model else None
    Pipeline(model, settings)
    source_for(settings, model)

    result = ServiceConfig()
    if not settings.safety.auto_arm:
        result.notes.append("Note that {}. {}".format(*_NEEDS_ARMING))
    values: dict[Keys, str | None] = {}
    for keys, path in _paths(settings):
        if keys == _STORE and not path.is_relative_to(folders.SYSTEM_STATE_FOLDER):
            values[keys] = None
            result.notes.append(
                f"The service keeps recordings in {folders.SYSTEM_STATE_FOLDER}, not in {path}."
            )
        elif keys == _SECRET:
            values[keys] = None
        elif keys == ("model",) and (owner := Person(path.resolve().parent.parent)).has_consented:
            # Among their other files, where `bci forget` finds it without root.
            home = Person.named(owner.name, folders.SYSTEM_STATE_FOLDER).folder
            values[keys] = str(copy := home / "models" / path.name)
            result.personal = {home / CONSENT_FILE: owner.folder / CONSENT_FILE, copy: path}
        elif keys != _STORE:
            _check_file(keys, path)
            name = path.name if path.name not in result.files else f"{keys[-1]}-{path.name}"
            result.files[name] = path
            values[keys] = "replay:" * (keys == _DEVICE) + f"{FILES_FOLDER}/{name}"
    if settings.source.device == "cortex":
        found = find_credentials(settings.source.cortex)
        result.credentials = {
            "cortex-client-id": found.client_id.get_secret_value(),
            "cortex-client-secret": found.client_secret.get_secret_value(),
        }
    result.text = _with_values(read_text(config), values)
    return result


def check_service_state() -> list[Finding]:
    """What systemd says of the installed service, whichever config is being checked."""
    if not os.path.lexists(folders.SYSTEM_CONFIG):
        return []
    command = ["systemctl", "show", "bci.service", "--property=LoadState,SubState,StatusText"]
    try:
        reply = subprocess.run(
            command, capture_output=True, text=True, timeout=_ANSWER_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return []
    unit = dict(line.partition("=")[::2] for line in reply.stdout.splitlines())
    if unit.get("LoadState") != "loaded":
        return []
    match unit["SubState"]:
        case "failed" | "auto-restart":
            text = f"it is down: {unit['StatusText'] or 'it ended unexpectedly'}"
            cure = (
                "See `journalctl -u bci -p err`. Mend that, and run `sudo systemctl restart bci`."
            )
            return [Finding(Grade.FAILED, "service", text, cure)]
        case "dead":
            cure = "Start it with `sudo systemctl start bci`."
            return [Finding(Grade.WARNING, "service", "it is installed, but not running", cure)]
    return [Finding(Grade.OK, "service", f"it is up, with {folders.SYSTEM_CONFIG}")]


def check_service_config(settings: Settings) -> Iterator[Finding]:
    """Root's doctor can read much that the service cannot."""
    if not settings.safety.auto_arm:
        yield Finding(Grade.WARNING, "service", *_NEEDS_ARMING)
    home = folders.SYSTEM_CONFIG.parent / FILES_FOLDER
    for keys, path in _paths(settings):
        if path.is_relative_to(folders.SYSTEM_STATE_FOLDER):
            continue
        if keys == _STORE:
            text = f"the service may not write to {path}"
            yield Finding(Grade.FAILED, "service", text, "Remove recording.folder.")
        elif _out_of_reach(path):
            cure = f"Run `sudo install -D -m 640 -g {GROUP} -t {home} FILE`, and name the copy."
            yield Finding(Grade.FAILED, "service", f"the service cannot read {path}", cure)


def _out_of_reach(path: Path) -> bool:
    with suppress(OSError):  # then whoever opens it explains
        path = path.resolve(strict=True)
        hidden = any(map(path.is_relative_to, folders.HOMES + folders.TEMPORARY))
        may_enter = all(_permits(folder, stat.S_IXOTH) for folder in path.parents)
        return hidden or not may_enter or not _permits(path, stat.S_IROTH)
    return False


def _permits(path: Path, others_bit: int) -> bool:
    status = path.stat()
    with suppress(KeyError):
        if grp.getgrgid(status.st_gid).gr_name == GROUP:
            return bool(status.st_mode & others_bit << 3)
    return bool(status.st_mode & others_bit)


def _paths(section: Section, keys: Keys = ()) -> Iterator[tuple[Keys, Path]]:
    for key, value in section:
        here = (*keys, key)
        if isinstance(value, Section):
            yield from _paths(value, here)
        elif isinstance(value, Path):
            yield here, value
        elif here == _DEVICE and value and value.startswith("replay:"):
            yield here, Path(value.removeprefix("replay:"))


def _check_file(keys: Keys, path: Path) -> None:
    try:
        if path.is_file():
            return path.open("rb").close()
        why = "it is not a file" if path.exists() else "it does not exist"
    except OSError as error:
        why = str(error.strerror)
    raise ConfigError(f"Cannot copy {path} for the service: {why}", f"Correct {'.'.join(keys)}.")


def _with_values(text: str, values: dict[Keys, str | None]) -> str:
    """The same text, comments and all, with new values at these keys."""
    for keys, node in reversed(list(_scalars(yaml.compose(text, yaml.SafeLoader), ()))):
        keys = _DEVICE if keys == ("source",) else keys
        if keys in values:
            new = scalar(values[keys]) + "\n" * (node.style in ("|", ">"))
            text = text[: node.start_mark.index] + new + text[node.end_mark.index :]
    return text


def _scalars(node: yaml.Node | None, keys: Keys) -> Iterator[tuple[Keys, yaml.ScalarNode]]:
    if isinstance(node, yaml.ScalarNode):
        yield keys, node
    elif isinstance(node, yaml.MappingNode):
        for key, value in node.value:
            yield from _scalars(value, (*keys, str(key.value).strip().casefold()))
