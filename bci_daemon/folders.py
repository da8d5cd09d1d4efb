"""Where the product keeps things: systemd's folders under the unit, XDG's elsewhere."""

import os
from pathlib import Path

SYSTEM_CONFIG = Path("/etc/bci/bci.yaml")
SYSTEM_STATE_FOLDER = Path("/var/lib/bci")
SYSTEM_SOCKET = Path("/run/bci/control.sock")


def _folder(xdg_variable: str, usual: str) -> Path:
    return Path(os.environ.get(xdg_variable) or Path.home() / usual) / "bci"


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
