"""Who may use the console."""

import hmac
import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from bci_daemon.config.schema import OWN_HOSTS, ConsoleSettings
from bci_daemon.errors import ConfigError

_TOKEN_LENGTHS = range(16, 257)
_CURE = "Make one with `openssl rand -hex 16`, in a file that only the daemon's user can read."


def read_token(settings: ConsoleSettings) -> str | None:
    if (path := settings.token_file) is None:
        return None
    try:
        with path.open("rb") as file:
            saved = file.read(4 * _TOKEN_LENGTHS.stop)
    except OSError as error:
        raise ConfigError(f"Cannot read the token {path}: {error.strerror}", _CURE) from error
    encoding = "utf-16" if saved.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
    token = saved.decode(encoding, errors="replace").strip()
    if len(token) not in _TOKEN_LENGTHS or not (token.isascii() and token.isprintable()):
        raise ConfigError(f"{path} must hold one line of 16 to 256 ASCII characters", _CURE)
    return token


@dataclass(frozen=True)
class Access:
    names: tuple[str, ...]
    token: str | None

    def allows_host(self, host: str) -> bool:
        """Another site can point its own name at this machine, but cannot pass for a number."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
            if name in (*OWN_HOSTS, *(known.lower() for known in self.names)):
                return "@" not in host
            ipaddress.ip_address(name)
        except ValueError:
            return False
        return self.token is not None

    def allows_origin(self, origin: str | None, host: str) -> bool:
        """Only our own page; with https, through a proxy."""
        return (origin or "").lower() in (f"http://{host.lower()}", f"https://{host.lower()}")

    def allows_token(self, offered: str) -> bool:
        given = offered.strip().encode(errors="replace")
        return self.token is None or hmac.compare_digest(given, self.token.encode())
