"""For commands that may run a daemon of their own, always with a simulated car."""

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.service.control_client import NoDaemon, ask


def daemon_holds_headset(settings: Settings) -> bool:
    """Whether a running daemon has this source, or any if none is set."""
    device = settings.source.device
    try:
        held = ask("status")["headset"]["device"]
    except NoDaemon:
        return False
    except UserError:
        if device == "sim":  # which needs nothing from that daemon
            return False
        raise
    return device in (None, held)
