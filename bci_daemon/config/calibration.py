"""The `calibration` section."""

from bci_daemon.config.section import Section
from bci_daemon.vocabulary import Paradigm


class CalibrationSettings(Section):
    """What a person is cued to do."""

    paradigm: Paradigm = Paradigm.INNER_SPEECH
    """How the person gives commands."""
