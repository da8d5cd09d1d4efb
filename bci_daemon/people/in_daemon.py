"""Requests about people from the control socket and the console, which the daemon must follow."""

import asyncio
from typing import Any

from bci_daemon.calibration.calibrator import Calibrator
from bci_daemon.calibration.plan import checked
from bci_daemon.errors import UserError
from bci_daemon.folders import data_folder
from bci_daemon.people.overview import Facts
from bci_daemon.people.store import Request, Store
from bci_daemon.recordings.people import Person
from bci_daemon.service.daemon import Daemon
from bci_daemon.service.drivers import tuned

_NOT_DURING_A_SITTING = ("use", "choose", "tune", "leave-out", "bring-back", "train")


async def handle(daemon: Daemon, calibrator: Calibrator, fields: dict[str, Any]) -> Facts:
    """Raises UserError."""
    request, config = checked(Request, fields), daemon.changes.config
    store = Store(
        config, (config.recording.folder or data_folder()).absolute(), daemon.state_folder
    )
    if calibrator.busy and request.action in _NOT_DURING_A_SITTING:
        raise UserError("A calibration is under way", "Finish or quit it first.")
    try:
        match request.action:
            case "use":
                return await _use(daemon, store, request.person)
            case "choose" | "tune":
                return await _adjust(daemon, store, request)
            case "forget":
                return await _forget(daemon, calibrator, store, request)
            case "train":
                if daemon.snapshot.is_armed:
                    raise UserError("Training would slow the car's decisions", "Disarm it first.")
                await store.train(store.find(request.person), request.sitting)
                request = Request(action="show", person=request.person)
        answer = await asyncio.to_thread(store.handle, request)
    except OSError as error:  # it must not end the daemon
        raise UserError(f"Cannot use {error.filename}: {error.strerror}", "Try again.") from error
    return answer | _who_drives(daemon) if request.action in ("names", "show") else answer


def _who_drives(daemon: Daemon) -> Facts:
    snapshot = daemon.snapshot
    return {"driver": snapshot.person, "model_in_use": snapshot.model and snapshot.model.name}


async def _use(daemon: Daemon, store: Store, name: str) -> Facts:
    was_calling = daemon.snapshot.call is not None
    await daemon.changes.use(store.find(name).name if name else None)
    status = daemon.status()
    return {"status": status, "ended_call": was_calling and not status["call"]}


async def _adjust(daemon: Daemon, store: Store, request: Request) -> Facts:
    """What the driver's headset or model cannot work with is refused before it is stored."""
    person = store.find(request.person)
    is_driving = _is_driving(daemon, person)
    if is_driving and request.action == "choose" and request.model:
        path = await asyncio.to_thread(store.model_of, person, request.model)
        await daemon.changes.use_model(person, path)
    else:
        if is_driving and request.action == "tune":
            tuning = store.tuning_after(person, request.tuning)
            daemon.check(tuned(store.config, tuning, person), daemon.snapshot.model)
        await asyncio.to_thread(store.handle, request)
        if is_driving:
            changes = daemon.changes
            await (changes.refresh() if request.action == "tune" else changes.use(person.name))
    shown = await asyncio.to_thread(store.handle, Request(action="show", person=person.name))
    return shown | _who_drives(daemon)


async def _forget(daemon: Daemon, calibrator: Calibrator, store: Store, request: Request) -> Facts:
    person = store.find(request.person)
    if _is_driving(daemon, person):
        daemon.disarm("the person is being forgotten")
    await calibrator.forget(person)
    answer = await asyncio.to_thread(store.handle, request)
    await daemon.changes.drop(person)
    return answer


def _is_driving(daemon: Daemon, person: Person) -> bool:
    return person.is_called(daemon.snapshot.person)
