"""The `console` section."""

import ipaddress
from typing import Self

from pydantic import Field, field_validator, model_validator

from bci_daemon.config.section import FilePath, Section

OWN_HOSTS = ("127.0.0.1", "::1", "localhost")


class ConsoleSettings(Section):
    """The operator's web page."""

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
    """A program that says its argument aloud, such as espeak-ng. It speaks what scanning offers
    and when to close the eyes, on this machine, whether or not the page is served."""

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
