"""Recordings written as other programs would write them."""

import struct
from pathlib import Path

import edfio
import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.recordings.recording import Event, Recording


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


def write_plain_edf(path, signals, rate_hz, units=None, starts_s=None, notes=()):
    """EDF or BDF byte by byte, in records of a second, for what no library will write.

    `signals` maps labels to rows. A row of integers is stored as it is, like a trigger channel.
    `starts_s` says when each record starts (EDF+D), and `notes` are (onset, duration, text).
    """
    width = 3 if path.suffix == ".bdf" else 2
    top = 2 ** (8 * width - 1) - 1
    n_records = len(next(iter(signals.values()))) // rate_hz
    fields, parts = [], []
    for label, row in signals.items():
        is_code = row.dtype.kind == "i"
        reach = top if is_code else float(f"{1.1 * np.abs(row).max():.1e}")
        digital = np.round(row[: n_records * rate_hz] / reach * top).astype("<i4")
        parts.append(digital.view(np.uint8).reshape(-1, 4)[:, :width].reshape(n_records, -1))
        unit = (units or {}).get(label, b"" if is_code else b"uV")
        fields.append(
            (label, "", unit, f"{-reach:.7g}", f"{reach:.7g}", -top, top, "", rate_hz, "")
        )
    if starts_s or notes:
        texts = [f"+{start}\x14\x14\0".encode() for start in starts_s or range(n_records)]
        texts[0] += "".join(f"+{at}\x15{span}\x14{text}\x14\0" for at, span, text in notes).encode()
        size = len(texts[0]) + 8
        padded = b"".join(text.ljust(size * width, b"\0") for text in texts)
        parts.append(np.frombuffer(padded, np.uint8).reshape(n_records, -1))
        fields.append(("EDF Annotations", "", "", -1, 1, -top, top, "", size, ""))
    version = b"\xffBIOSEMI" if width == 3 else "0"
    cells = [(version, 8), ("X", 80), ("X", 80), ("01.01.85", 8), ("00.00.00", 8)]
    cells += [(256 * (len(fields) + 1), 8), ("EDF+D" if starts_s else "", 44), (n_records, 8)]
    cells += [(1, 8), (len(fields), 4)]
    for column, size in zip(
        zip(*fields, strict=True), (16, 80, 8, 8, 8, 8, 8, 80, 8, 32), strict=True
    ):
        cells += [(cell, size) for cell in column]
    header = b"".join(
        (cell if isinstance(cell, bytes) else str(cell).encode()).ljust(size)
        for cell, size in cells
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(header + np.hstack(parts).tobytes())
    return path


def write_table(path, columns, *, title="", separator=",", heading=True):
    """`columns` maps headings to rows of numbers or text."""
    cells = [
        [cell if isinstance(cell, str) else f"{cell:.6f}" for cell in np.asarray(column).tolist()]
        for column in columns.values()
    ]
    lines = [title] * bool(title) + [separator.join(columns)] * heading
    lines += map(separator.join, zip(*cells, strict=True))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(lines) + "\n")
    return path


def labels_by_sample(recording):
    labels = np.full(recording.samples_uv.shape[1], "", object)
    for event in recording.events:
        start = round(event.onset_s * recording.rate_hz)
        labels[start : start + round(event.duration_s * recording.rate_hz)] = event.label
    return labels


def write_unicorn_csv(recording, path, counter=None):
    """The vendor's 17 columns, and `State` as in the ArEEG study."""
    length = recording.samples_uv.shape[1]
    columns = {f"EEG {number}": row for number, row in enumerate(recording.samples_uv, 1)}
    columns |= {
        f"{part} {axis}": np.ones(length)
        for part in ("Accelerometer", "Gyroscope")
        for axis in "XYZ"
    }
    columns["Battery Level"] = np.full(length, 80)
    columns["Counter"] = np.arange(length) + 1 if counter is None else counter
    columns["Validation Indicator"] = np.ones(length)
    return write_table(path, columns | {"State": labels_by_sample(recording)})


def write_emotiv_csv(recording, path, indices=None):
    """An EmotivPRO export, with a marker file for its events. `indices` skip lost samples."""
    length, rate_hz = recording.samples_uv.shape[1], round(recording.rate_hz)
    indices = np.arange(length) if indices is None else indices
    start_s = 1_700_000_000
    columns = {
        "Timestamp": start_s + indices / rate_hz,
        "EEG.Counter": indices % rate_hz,
        "EEG.Interpolated": np.zeros(length),
        **{
            f"EEG.{name}": row + 4200
            for name, row in zip(recording.channels, recording.samples_uv, strict=True)
        },
        "EEG.RawCq": np.full(length, 500),
        "EEG.Battery": np.full(length, 4),
        "MarkerValueInt": [""] * length,
        **{f"CQ.{name}": np.full(length, 4) for name in recording.channels},
    }
    title = f"title:take, sampling rate:eeg_{rate_hz};mot_32, samples:{length}   , version:2.2, "
    write_table(path, columns, title=title)
    if events := recording.events:
        markers = {
            "latency": [indices[round(event.onset_s * rate_hz)] / rate_hz for event in events],
            "duration": [event.duration_s for event in events],
            "type": [event.label for event in events],
            "marker_value": np.arange(len(events)),
        }
        write_table(path.with_name(f"{path.name.partition('.')[0]}_intervalMarker.csv"), markers)
    return path


def write_brainvision(recording, path):
    """Each event is a comment one sample long, as in OpenNeuro's ds005262."""
    import pybv

    markers = [
        {
            "onset": round(one.onset_s * recording.rate_hz),
            "description": one.label,
            "type": "Comment",
        }
        for one in recording.events
    ]
    pybv.write_brainvision(
        data=np.asarray(recording.samples_uv, float) * 1e-6,
        sfreq=recording.rate_hz,
        ch_names=[name.upper() for name in recording.channels],
        fname_base=path.stem,
        folder_out=path.parent,
        events=markers or None,
    )
    return path


def write_fif(recording, path):
    """The file starts a while into the acquisition, as a cropped one does."""
    import mne

    with mne.use_log_level("error"):
        info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
        raw = mne.io.RawArray(np.asarray(recording.samples_uv, float) * 1e-6, info, first_samp=777)
        marks = [(event.onset_s, event.duration_s, event.label) for event in recording.events]
        raw.set_annotations(mne.Annotations(*zip(*marks, strict=True)) if marks else None)
        raw.save(path)
    return path


def write_lab_xdf(recording, path, indices=None, description=None):
    """An EEG stream and a marker stream as LabRecorder saves them, on a clock that starts late."""

    def chunk(tag, stream, content):
        return struct.pack("<BIHI", 4, len(content) + 6, tag, stream) + content

    def header(stream, kind, width, rate_hz, cell, more=""):
        text = (
            f"<info><type>{kind}</type><channel_count>{width}</channel_count><nominal_srate>"
            f"{rate_hz}</nominal_srate><channel_format>{cell}</channel_format><name>x</name>{more}</info>"
        )
        return chunk(2, stream, text.encode()) + chunk(4, stream, struct.pack("<dd", 500, 0))

    width, length = recording.samples_uv.shape
    times_s = 500 + (np.arange(length) if indices is None else indices) / recording.rate_hz
    labels = "".join(f"<channel><label>{name}</label></channel>" for name in recording.channels)
    kind, more = description or ("EEG", f"<desc><channels>{labels}</channels></desc>")
    content = bytearray(b"XDF:\x01\x23\x01\x00<info><version>1</version></info>")
    content += header(7, "Markers", 1, 0, "string")
    content += header(8, kind, width, recording.rate_hz, "float32", more)
    for event in recording.events:
        text, time_s = event.label.encode(), times_s[round(event.onset_s * recording.rate_hz)]
        content += chunk(3, 7, struct.pack("<BBBdBB", 1, 1, 8, time_s, 1, len(text)) + text)
    rows = np.zeros(length, [("size", "u1"), ("time", "<f8"), ("values", "<f4", (width,))])
    rows["size"], rows["time"], rows["values"] = 8, times_s, recording.samples_uv.T
    for part in np.split(rows, range(100, length, 100)):
        content += chunk(3, 8, struct.pack("<BB", 1, len(part)) + part.tobytes())
    path.write_bytes(content + chunk(6, 7, b"<info/>") + chunk(6, 8, b"<info/>"))
    return path


def noise_recording(seconds=8, channels=UNICORN_CHANNELS, rate_hz=250, events=None, seed=0):
    """White noise of 20 µV, with a left and a right cue unless told otherwise."""
    cues = [(1, 2, "left"), (3, 1, "rest"), (4, 2, "right")] if events is None else events
    samples_uv = np.random.default_rng(seed).normal(0, 20, (len(channels), seconds * rate_hz))
    return Recording(
        Path("noise"), rate_hz, tuple(channels), samples_uv, tuple(Event(*cue) for cue in cues)
    )


def cues_of(recording):
    return [
        (round(one.onset_s, 3), round(one.duration_s, 3), one.label) for one in recording.events
    ]
