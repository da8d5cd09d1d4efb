"""Recordings described in plain values: the JSON of `bci inspect`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci_daemon.recordings.recording import Recording
from bci_daemon.stream import Floats


def summarise(recordings: Sequence[Recording]) -> dict[str, Any]:
    """Several are described as if laid end to end, and each of them under `recordings`."""
    parts = [_describe(recording) for recording in recordings]
    if len(parts) == 1:
        return parts[0]
    starts_s = np.cumsum([0, *(part["duration_s"] for part in parts)]).tolist()
    rates_hz = {part["rate_hz"] for part in parts}
    channels = _shared(parts, "channels")
    return {
        "rate_hz": rates_hz.pop() if len(rates_hz) == 1 else None,
        "channels": channels,
        "samples": sum(part["samples"] for part in parts),
        "sd_uv": [_pooled_deviation(parts, name) for name in channels],
        "events": [
            event | {"onset": round(start_s + event["onset"], 6)}
            for part, start_s in zip(parts, starts_s, strict=False)
            for event in part["events"]
        ],
        "duration_s": starts_s[-1],
        "gaps": [
            round(start_s + gap_s, 6)
            for part, start_s in zip(parts, starts_s, strict=False)
            for gap_s in part["gaps"]
        ],
        "auxiliary": _shared(parts, "auxiliary"),
        "simulated": any(part["simulated"] for part in parts),
        "warnings": [f"{part['path']}: {text}" for part in parts for text in part["warnings"]],
        "recordings": parts,
    }


def _describe(recording: Recording) -> dict[str, Any]:
    return {
        "rate_hz": recording.rate_hz,
        "channels": list(recording.channels),
        "samples": recording.samples_uv.shape[1],
        "sd_uv": [_deviation(row) for row in recording.samples_uv],
        "events": [
            {
                "onset": round(event.onset_s, 6),
                "duration": round(event.duration_s, 6),
                "label": event.label,
            }
            | ({"condition": event.condition} if event.condition else {})
            for event in recording.events
        ],
        "duration_s": recording.duration_s,
        "gaps": [round(index / recording.rate_hz, 6) for index in recording.breaks],
        "auxiliary": list(recording.auxiliary_uv),
        "simulated": recording.simulated,
        "warnings": list(recording.warnings),
        "path": str(recording.path),
        "person": recording.person,
        "sitting": recording.sitting,
        "paradigm": recording.paradigm or None,
        "manner": recording.manner or None,
    }


def _deviation(row: Floats) -> float | None:
    finite = row[np.isfinite(row)]
    return float(f"{finite.std(dtype=np.float64):.7g}") if len(finite) else None


def _shared(parts: list[dict[str, Any]], key: str) -> list[str]:
    return [name for name in parts[0][key] if all(name in part[key] for part in parts)]


def _pooled_deviation(parts: list[dict[str, Any]], name: str) -> float:
    """Within recordings: their offsets differ, which says nothing about the signal."""
    variances = [(part["sd_uv"][part["channels"].index(name)] or 0) ** 2 for part in parts]
    return float(f"{np.average(variances, weights=[part['samples'] for part in parts]) ** 0.5:.7g}")
