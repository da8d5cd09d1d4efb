"""What `bci status` and the console show. docs/driving.md lists the keys."""

from typing import Any

from bci_daemon.car.base import CarStatus
from bci_daemon.pipeline.pipeline import Pipeline

_LOW_BATTERY_PERCENT = 15


def reason(pipeline: Pipeline, command: str, car: CarStatus) -> str:
    """Why the car does not follow the vote; empty when it does."""
    if pipeline.gate.reason:
        return pipeline.gate.reason
    if pipeline.pilot and pipeline.pilot.capped:
        return "the car has moved for steering.max_hold_s; a rest lets it go on"
    return "an obstacle blocks the way forward" if command == "forward" and car.obstacle else ""


def pipeline_warnings(pipeline: Pipeline) -> list[str]:
    """What an operator should know, though it may not stop the car."""
    warnings = []
    if pipeline.unfit and pipeline.settings.safety.allow_unfit_model:
        cap = f"safety.allow_unfit_model caps the speed at {pipeline.speed_cap:.0%}"
        warnings.append(f"{pipeline.unfit}; {cap}")
    elif pipeline.unfit:
        warnings.append(f"{pipeline.unfit}; it may drive only the simulated car")
    if pipeline.info and pipeline.info.simulated:
        warnings.append("the EEG is simulated")
    if pipeline.battery_percent is not None and pipeline.battery_percent <= _LOW_BATTERY_PERCENT:
        warnings.append("the headset's battery is low")
    return warnings


def headset_status(pipeline: Pipeline) -> dict[str, Any]:
    info, decoder, reading = pipeline.info, pipeline.decoder, pipeline.reading
    status = {
        "device": pipeline.settings.source.device,
        "connected": decoder is not None,
        "trouble": pipeline.signal_trouble,
    }
    if info is None or decoder is None:
        return status
    return status | {
        "name": info.name,
        "simulated": info.simulated,
        "rate_hz": info.rate_hz,
        "channels": list(decoder.channels),
        "faults": reading.quality.faults if reading else {},
        "lost_samples": decoder.lost_samples,
        "battery_percent": pipeline.battery_percent,
        "contact_percent": pipeline.contact_percent,
    }


def car_status(device: str, status: CarStatus, *, connected: bool) -> dict[str, Any]:
    return {
        "device": device,
        "connected": connected,
        "firmware": status.firmware,
        "obstacle": status.obstacle,
    }


def model_status(pipeline: Pipeline) -> dict[str, Any] | None:
    if pipeline.model is None:
        return None
    card = pipeline.model.card
    return {
        "path": pipeline.model.name,
        "paradigm": str(card.paradigm),
        "words": list(card.classes),
        "fit": pipeline.unfit is None,
    }


def probabilities(pipeline: Pipeline) -> dict[str, float]:
    reading, pilot = pipeline.reading, pipeline.pilot
    if reading is None or reading.probabilities is None or pilot is None:
        return {}
    pairs = zip(pilot.classes, reading.probabilities.tolist(), strict=True)
    return {word: round(share, 3) for word, share in pairs}
