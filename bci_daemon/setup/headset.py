"""The doctor's checks of a headset: its pairing, its match with the model, and its signal."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from bci_daemon.config.schema import Settings, SourceSettings, split_device
from bci_daemon.errors import DeviceError, UserError
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import GIVE_UP_S, Pipeline
from bci_daemon.pipeline.signal.blocks import ticks
from bci_daemon.pipeline.signal.quality import FAULTS, SETTLING
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service import control_client
from bci_daemon.service.snapshot import HeadsetState
from bci_daemon.setup.findings import Finding, Grade, failure
from bci_daemon.sources import bluetooth
from bci_daemon.sources.base import EndOfStream, Source
from bci_daemon.stream import StreamInfo

_CLEAN_S = 2.0  # in a row, to pass
_TROUBLED_S = 6.0  # in a row, to fail early; longer than a model's window takes to refill
_LIMIT_S = 20.0
_STATUS_TRIES = 30
_STATUS_EVERY_S = 0.2  # together long enough for a blink to pass, or a fresh stream to settle
_LOW_BATTERY_PERCENT = 20
_SWITCH_ON = "Check that it is switched on, charged and in range."


def check_pairing(source: SourceSettings) -> list[Finding]:
    """For a Unicorn that is named by its address or through BrainFlow; nothing else pairs here."""
    kind, place = split_device(source.device or "sim")
    if kind == "unicorn" and (address := bluetooth.parse_address(place)):
        wanted = address
    elif kind == "brainflow" and place.casefold() in ("unicorn", "unicorn_board", "8"):
        wanted = source.brainflow.serial_number
    else:
        return []
    try:
        pairing = bluetooth.find_pairing(wanted)
    except bluetooth.PairingUnknown as error:
        return [Finding(Grade.WARNING, "pairing", f"not checked: {error.cause}", error.cure)]
    except DeviceError as error:
        return [failure("pairing", error)]
    adapter = f" with the adapter {pairing.adapter}" if pairing.adapter else ""
    return [Finding(Grade.OK, "pairing", f"Unicorn {pairing.name}, paired{adapter}")]


async def check_source(
    source: Source, settings: Settings, model: Model | None
) -> AsyncIterator[Finding]:
    """Listens for some seconds through the real pipeline, with no car behind it."""
    try:
        info = await source.open()
        yield Finding(Grade.OK, "headset", _describe(info))
        if model:
            match = _check_match(info, settings, model)
            yield match
            model = None if match.grade is Grade.FAILED else model
        pipeline = Pipeline(model, settings)
        trouble, faults = await _listen(source, pipeline, info)
        headset = HeadsetState.of(pipeline)
        headset = replace(headset, trouble=trouble, quality=replace(headset.quality, faults=faults))
        for finding in _judge_signal(headset.as_json()):
            yield finding
    except UserError as error:
        yield failure("headset", error)
    finally:
        await source.close()


async def check_daemons_headset(settings: Settings, model: Model | None) -> list[Finding]:
    """Goes by what a running daemon says of the headset that it has open."""
    try:
        for _ in range(_STATUS_TRIES):
            headset = control_client.ask("status")["headset"]
            if not headset["trouble"]:
                break
            await asyncio.sleep(_STATUS_EVERY_S)
    except UserError as error:
        return [failure("daemon", error)]
    if not headset["connected"]:
        text = f"the daemon has no connection: {headset['trouble']}"
        return [Finding(Grade.FAILED, "headset", text, "The daemon keeps trying.")]
    channels = tuple(headset["channels"])
    info = StreamInfo(headset["name"], headset["rate_hz"], channels, simulated=headset["simulated"])
    findings = [Finding(Grade.OK, "headset", f"{_describe(info)}; in use by the daemon")]
    if model and channels:
        findings.append(_check_match(info, settings, model))
    return [*findings, *_judge_signal(headset)]


def _describe(info: StreamInfo) -> str:
    content = ", ".join(info.channels) or "the headset's own commands"
    return f"{info.name}, {info.rate_hz:g} Hz: {content}" + " (simulated EEG)" * info.simulated


def _check_match(info: StreamInfo, settings: Settings, model: Model) -> Finding:
    """The model against the headset."""
    if info.headset_commands:
        return Finding(Grade.SKIPPED, "model", "not used: this stream carries no EEG")
    pipeline = Pipeline(model, settings)
    try:
        pipeline.connect(info)
    except UserError as error:
        return failure("model", error)
    if model.card.simulated and not info.simulated:
        return unfit_finding("trained on simulated EEG, so not fit for a real head", settings)
    trained_hz = model.card.signal.rate_hz
    rate = "" if round(trained_hz) == round(info.rate_hz) else f", resampled to {trained_hz:g} Hz"
    return Finding(Grade.OK, "model", f"suits the headset: it has every channel{rate}")


def unfit_finding(text: str, settings: Settings) -> Finding:
    """A failure only where it keeps the car from arming."""
    cure = "Run `bci calibrate` for a model that is fit."
    if settings.car.port is None:
        return Finding(Grade.WARNING, "model", f"{text}; it drives only the simulated car", cure)
    if settings.safety.allow_unfit_model:
        cap = f"safety.allow_unfit_model lets it drive at {settings.safety.unfit_speed:.0%} speed"
        return Finding(Grade.WARNING, "model", f"{text}; {cap}", cure)
    cure += " Or accept the risk with safety.allow_unfit_model."
    return Finding(Grade.FAILED, "model", f"{text}; a real car will not arm", cure)


def _judge_signal(headset: dict[str, Any]) -> Iterator[Finding]:
    """`headset` is that part of a daemon's status."""
    by_fault: dict[str, list[str]] = {}
    for electrode, fault in headset["faults"].items():
        by_fault.setdefault(fault, []).append(electrode)
    for fault, electrodes in by_fault.items():
        wrong, cure = FAULTS[fault]
        yield Finding(Grade.FAILED, "signal", wrong.format(", ".join(electrodes)), cure)
    if headset["trouble"] and not by_fault:
        cure = Kind[headset.get("trouble_kind", "no_headset").upper()].cure
        yield Finding(Grade.FAILED, "signal", headset["trouble"], cure)
    elif not by_fault:
        contact = headset["contact_percent"]
        figure = "" if contact is None else f", contact {contact:.0f} %"
        yield Finding(Grade.OK, "signal", f"clean{figure}, {headset['lost_samples']} samples lost")
    if advice := headset.get("advice"):
        yield Finding(Grade.WARNING, "signal", advice)
    if (battery := headset["battery_percent"]) is not None:
        low = battery <= _LOW_BATTERY_PERCENT
        grade = Grade.WARNING if low else Grade.OK
        yield Finding(grade, "battery", f"{battery:.0f} %", "Charge the headset." * low)


async def _listen(
    source: Source, pipeline: Pipeline, info: StreamInfo
) -> tuple[Reason | None, dict[str, str]]:
    """No trouble once the signal has been clean for a while; else the commonest, and its faults."""
    clock = asyncio.get_running_loop().time
    pipeline.connect(info, clock())
    tally: Counter[Reason] = Counter()
    faults: dict[Reason, dict[str, str]] = {}
    last: Reason | None = None
    streak, deadline_s = 0, clock() + _LIMIT_S
    with suppress(EndOfStream):
        while clock() < deadline_s and streak < ticks(_TROUBLED_S):
            try:
                delivery = await asyncio.wait_for(source.read(), GIVE_UP_S)
            except TimeoutError:
                raise DeviceError(f"{info.name} has gone silent", _SWITCH_ON) from None
            for analyse in pipeline.accept(delivery, clock()):
                reading = analyse()
                pipeline.decide(reading, clock())
                trouble = pipeline.signal_trouble
                if trouble == SETTLING:
                    continue
                last, streak = trouble, streak + 1 if trouble == last else 1
                if trouble:
                    tally[trouble] += 1
                    faults[trouble] = reading.quality.faults or faults.get(trouble, {})
                elif streak >= ticks(_CLEAN_S):
                    return None, {}
    too_little = Reason(Kind.NO_HEADSET, "too little signal came to judge it")
    commonest = max(tally, key=tally.__getitem__, default=too_little)
    return commonest, faults.get(commonest, {})
