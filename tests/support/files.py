"""Recordings written as other programs would write them."""

from pathlib import Path

import edfio
import numpy as np


def write_edf(recording, path):
    """EDF+ (BDF+ if the name ends in .bdf) with events, auxiliary channels and the simulated mark.

    The last sample is repeated up to a whole second. Breaks are not kept.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    is_bdf = path.suffix == ".bdf"
    file_type, signal_type = (
        (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    )
    rows = dict(zip(recording.channels, recording.samples_uv, strict=True))
    padding = -recording.samples_uv.shape[1] % round(recording.rate_hz)
    signals = [
        signal_type(
            np.pad(np.asarray(row, float), (0, padding), "edge"),
            recording.rate_hz,
            label=name,
            physical_dimension="uV",
        )
        for name, row in {**rows, **recording.auxiliary_uv}.items()
    ]
    file_type(
        signals,
        recording=edfio.Recording(equipment_code="bci-simulated" if recording.simulated else "X"),
        annotations=[
            edfio.EdfAnnotation(event.onset_s, event.duration_s, event.label)
            for event in recording.events
        ],
    ).write(path)
    return path
