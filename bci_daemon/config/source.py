"""The `source` section."""

from bci_daemon.config.section import Section


class SourceSettings(Section):
    """Where the EEG comes from."""

    device: str | None = None
    """`unicorn:PORT-or-MAC`, `cortex`, `brainflow:BOARD`, `lsl:NAME`, `replay:FILE` or `sim`."""
