"""The `console` section."""

from bci_daemon.config.section import Section


class ConsoleSettings(Section):
    """The operator's web page."""

    enabled: bool = False
    """Serve the page."""
