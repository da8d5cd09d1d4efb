"""Where a Cortex app's id and secret are found."""

import os
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from dataclasses import dataclass
from pathlib import Path

from pydantic import SecretStr

from bci_daemon.config.schema import CortexSettings
from bci_daemon.errors import ConfigError


@dataclass(frozen=True, slots=True)
class Credentials:
    """SecretStr keeps both out of every repr, and so out of logs and tracebacks."""

    client_id: SecretStr
    client_secret: SecretStr

    def as_params(self) -> dict[str, SecretStr]:
        return {"clientId": self.client_id, "clientSecret": self.client_secret}


def find_credentials(settings: CortexSettings) -> Credentials:
    """The config comes first, then systemd's credentials, then the environment."""
    client_id = SecretStr(settings.client_id) if settings.client_id else None
    secret = _read(settings.client_secret_file) if settings.client_secret_file else None
    return Credentials(
        client_id or _look_up("id", "client_id"), secret or _look_up("secret", "client_secret_file")
    )


def _look_up(what: str, key: str) -> SecretStr:
    credential, variable = f"cortex-client-{what}", f"EMOTIV_CLIENT_{what.upper()}"
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and Path(folder, credential).exists():
        return _read(Path(folder, credential))
    if found := SecretStr(os.environ.get(variable, "").strip()):
        return found
    raise ConfigError(
        f"Cortex needs your app's client {what}, and none is set",
        f"Register a Cortex app in your Emotiv account, then set source.cortex.{key}, "
        f"the systemd credential {credential} or the variable {variable}.",
    )


def _read(path: Path) -> SecretStr:
    try:
        raw = path.read_bytes()
        # `echo` in Windows PowerShell writes UTF-16.
        encoding = "utf-16" if raw.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig"
        secret = SecretStr(raw.decode(encoding).strip())
    except (OSError, UnicodeDecodeError) as error:
        # The path is left out: it may be the secret itself, pasted in the wrong place.
        why = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ConfigError(
            f"The file with the Cortex credential cannot be read: {why}",
            "Check source.cortex.client_secret_file, or the unit's LoadCredential.",
        ) from None
    if len(secret.get_secret_value().split()) != 1:
        raise ConfigError(f"{path} is empty or holds several words", "Put the value alone in it.")
    return secret
