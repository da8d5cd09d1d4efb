"""The `car` section."""

from bci_daemon.config.section import Section


class CarSettings(Section):
    """What is driven."""

    device: str = "sim"
    """`serial:PORT` or `sim`."""
