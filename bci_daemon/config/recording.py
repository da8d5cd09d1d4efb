"""The `recording` section."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from bci_daemon.config.section import FilePath, Section


def check_pseudonym(name: str) -> str:
    """A pseudonym names a folder, so it is plain and has one letter case."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", name):
        raise ValueError("a pseudonym is 1 to 32 letters, digits, - or _, such as p01")
    return name.lower()


class RecordingSettings(Section):
    """What is kept on disk, and about whom."""

    person: Annotated[str, AfterValidator(check_pseudonym)] | None = None
    """The pseudonym of whoever wears the headset, such as p01. Not their name."""

    while_driving: bool = False
    """Record samples, decisions and gate changes while the daemon runs. Needs `bci consent`."""

    max_mb: float = Field(1000, gt=0, le=1_000_000)
    """Recording stops when one person's recordings of driving add up to this many megabytes."""

    folder: FilePath | None = None
    """Where people's recordings and models are kept. Unset, it is ~/.local/share/bci, or
    /var/lib/bci under systemd."""
