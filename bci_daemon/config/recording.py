"""The `recording` section."""

from bci_daemon.config.section import Section


class RecordingSettings(Section):
    """What is kept on disk, and about whom."""

    person: str | None = None
    """The pseudonym of whoever wears the headset."""

    while_driving: bool = False
    """Record samples, decisions and gate changes while the daemon runs."""
