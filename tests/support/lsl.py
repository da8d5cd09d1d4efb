"""Real LSL outlets, which `lsl_loopback.cfg` keeps on this machine."""

import os
import time
import uuid
from pathlib import Path

import numpy as np

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from tests.support.emulator import Emulator

EMOTIV_COLUMNS = (
    "Timestamp",
    "Counter",
    "Interpolate",
    *INSIGHT_CHANNELS,
    "HardwareMarker",
    "Markers",
)
# As UnicornLSL sends them, with the counter before the battery.
UNICORN_COLUMNS = (*UNICORN_CHANNELS, *["Motion"] * 6, "Counter", "Battery", "Valid")


def outlet(name, labels, rate_hz, *, kind="EEG", unit="", form="float32"):
    """A column whose label is None gets no description."""
    # Without this file, LSL announces itself to the whole network.
    os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl_loopback.cfg"))
    import pylsl

    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, form, name)
    described = info.desc().append_child("channels")
    for label in filter(None, labels):
        column = described.append_child("channel")
        column.append_child_value("label", label)
        column.append_child_value("unit", unit)
    return pylsl.StreamOutlet(info)


class LslEmulator(Emulator):
    def __init__(
        self,
        signal,
        columns=UNICORN_CHANNELS,
        rate_hz=250.0,
        *,
        channels=UNICORN_CHANNELS,
        labelled=True,
        unit="microvolts",
        emotiv=False,
        name=None,
        waits_for_reader=False,
    ):
        """`channels` names the rows of `signal`. `emotiv` sends what EmotivPRO does."""
        super().__init__(signal, 128.0 if emotiv else rate_hz)
        self.name = name or f"{'Emotiv' if emotiv else 'Test'}{uuid.uuid4().hex[:8]}-EEG"
        self.device = f"lsl:{self.name}"
        self.columns = EMOTIV_COLUMNS if emotiv else columns
        self.delay_s = 0.26 if emotiv else 0.0
        self.leap_s = 0.0  # added to every timestamp
        self.contact_percent = 100 if emotiv else None  # None when it appears: no such stream
        self.interpolating = False
        self._channels = INSIGHT_CHANNELS if emotiv else channels
        self._labelled = labelled
        self._unit = unit
        self._waits_for_reader = waits_for_reader  # so that it gets the signal from its start
        self._reported_s = 0.0
        self.appear()

    def __exit__(self, *_):
        super().__exit__()
        self.vanish()

    def appear(self):
        labels = self.columns if self._labelled else [None] * len(self.columns)
        quality = None
        if self.contact_percent is not None:
            figures = ("Timestamp", "BatteryPercent", "Overall", "Signal", *self._channels)
            name = self.name.removesuffix("EEG") + "Contact-Quality"
            quality = outlet(name, figures, 2, kind="Contact-Quality")
        self._eeg, self._quality = outlet(self.name, labels, self.rate_hz, unit=self._unit), quality

    def vanish(self):
        with self._lock:
            self._eeg = self._quality = None

    def _listen(self):
        reporting = self._quality and self.contact_percent is not None
        if reporting and time.monotonic() - self._reported_s >= 0.5:
            self._reported_s = time.monotonic()
            grades = [4] * len(self._channels)
            self._quality.push_sample([time.time(), 80, self.contact_percent, 1, *grades])

    def _take(self, times_s):
        if not self._waits_for_reader or (self._eeg and self._eeg.have_consumers()):
            super()._take(times_s)

    def _send(self, batch):
        if not self._eeg:
            return
        values = {
            "Timestamp": time.time() - time.monotonic() + batch.times_s,
            "Counter": batch.indices % round(self.rate_hz),
            "Interpolate": self.interpolating,
            "Battery": 60,
            "Valid": 1,
            **dict(zip(self._channels, batch.samples_uv, strict=True)),
        }
        table = np.empty((len(batch.indices), len(self.columns)), np.float32)
        for at, label in enumerate(self.columns):
            table[:, at] = values.get(label, 0)
        self._eeg.push_chunk(table, (batch.times_s + self.leap_s).tolist())
