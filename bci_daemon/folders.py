"""Where the product keeps things: systemd's folders under the unit, XDG's elsewhere."""

import os
from pathlib import Path

SYSTEM_CONFIG = Path("/etc/bci/bci.yaml")
SYSTEM_STATE_FOLDER = Path("/var/lib/bci")
SYSTEM_SOCKET = Path("/run/bci/control.sock")

# What the unit hides from the service, with ProtectHome and PrivateTmp.
HOMES = (Path("/home"), Path("/root"), Path("/run/user"))
TEMPORARY = (Path("/tmp"), Path("/var/tmp"))


def _folder(xdg_variable: str, usual: str) -> Path:
    return Path(os.environ.get(xdg_variable) or Path.home() / usual) / "bci"


def is_hidden_from_us(path: Path) -> bool:
    """Whether this process is the service, and its sandbox is why it cannot find the path."""
    is_service = os.environ.get("STATE_DIRECTORY") == str(SYSTEM_STATE_FOLDER)
    if not is_service or os.access(path, os.F_OK):
        return False
    return any(map(Path(os.path.realpath(path)).is_relative_to, HOMES + TEMPORARY))


def state_folder() -> Path:
    """What must outlast a restart, such as the latch of an emergency stop."""
    return Path(os.environ.get("STATE_DIRECTORY") or _folder("XDG_STATE_HOME", ".local/state"))


def data_folder() -> Path:
    """People's recordings and models."""
    return Path(os.environ.get("STATE_DIRECTORY") or _folder("XDG_DATA_HOME", ".local/share"))


def cache_folder() -> Path:
    return _folder("XDG_CACHE_HOME", ".cache")


def own_socket() -> Path:
    """Where a daemon started from this environment listens."""
    if chosen := os.environ.get("BCI_SOCKET"):
        return Path(chosen)
    if runtime := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(runtime, SYSTEM_SOCKET.name)
    return _folder("XDG_RUNTIME_DIR", ".local/state") / SYSTEM_SOCKET.name


def why_unwritable(path: Path, error: OSError) -> str:
    """The system says "File exists" both of a file in a folder's place and of the reverse."""
    if in_the_way := next(filter(os.path.isfile, path.parents), None):
        return f"{in_the_way} is a file, not a folder"
    if isinstance(error, FileExistsError) and os.path.isdir(path):  # noqa: PTH112 - never raises
        return "it is a folder"
    return error.strerror or str(error)
