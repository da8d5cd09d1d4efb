"""Walks the chain from the config to the wheels."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bci_daemon import folders
from bci_daemon.car.base import Car
from bci_daemon.car.factory import make_car
from bci_daemon.config.loading import load_settings
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.service import control_client
from bci_daemon.service.daemon import source_for
from bci_daemon.setup import held
from bci_daemon.setup.access import check_pairing, check_permissions, headset_port
from bci_daemon.setup.findings import AS_ROOT, Finding, Grade, failure
from bci_daemon.setup.listening import check_headset, unfit_finding
from bci_daemon.setup.relocation import CREDENTIAL_STORE, check_service_paths
from bci_daemon.setup.wheels import BUTTON_CURE, Ask, check_not_stopped, check_wheels

_CONFIRM = "Lift the car off the ground. Turn each wheel for a second?"


class Doctor:
    """`wheels` is whether they may turn; None asks the operator."""

    def __init__(self, show: Callable[[Finding], None], ask: Ask, *, wheels: bool | None) -> None:
        self._show, self._ask, self._wheels = show, ask, wheels
        self._stopped = False

    async def examine(self, config: Path | None, overrides: Mapping[str, Any]) -> None:
        try:
            settings = load_settings(config, overrides)
            source_for(settings, None)
            _check_distinct_ports(settings)
        except UserError as error:
            self._tell(failure("config", error))
            return
        self._tell(Finding(Grade.OK, "config", f"{config} is valid" if config else "flags alone"))
        if config and config.resolve() == folders.SYSTEM_CONFIG.resolve():
            self._tell(*check_service_paths(settings))
            os.environ.setdefault("CREDENTIALS_DIRECTORY", str(CREDENTIAL_STORE))
        model = self._check_model(settings)
        self._check_latch()

        # What a running daemon holds is never opened: that would reset its car.
        try:
            status = control_client.ask("status")
        except control_client.NoDaemon:
            status = None
        except UserError as error:
            skipped = Finding(Grade.SKIPPED, "devices", "not opened, since a daemon may hold them")
            self._tell(failure("daemon", error), skipped)
            return
        if status:
            self._stopped |= status["gate"] == State.STOPPED
            self._tell(held.daemon_finding(status))
        await self._check_headset(settings, model, status)
        await self._check_car(settings, status)

    def _tell(self, *findings: Finding) -> bool:
        """Whether none of them is a failure."""
        for finding in findings:
            self._show(finding)
        return all(finding.grade is not Grade.FAILED for finding in findings)

    def _check_model(self, settings: Settings) -> Model | None:
        if settings.source.device == "cortex" and settings.source.cortex.stream == "com":
            text = "the headset's own commands are not validated by bci"
            self._tell(unfit_finding(text, settings))
        elif settings.model is None:
            cure = "Run `bci calibrate`, and name its model in the config."
            self._tell(Finding(Grade.WARNING, "model", "none is set, so nothing drives", cure))
        if settings.model is None:
            return None
        try:
            model = load_model(settings.model)
            unfit = Pipeline(model, settings).unfit
        except UserError as error:
            self._tell(_model_failure(settings.model, error))
            return None
        text = f"{model.name} ({model.card.paradigm}: {', '.join(model.card.classes)})"
        fit = Finding(Grade.OK, "model", f"{text} is fit")
        self._tell(unfit_finding(f"{text}: {unfit}", settings) if unfit else fit)
        return model

    def _check_latch(self) -> None:
        try:
            check_not_stopped()
        except UserError as error:
            self._stopped = True
            self._tell(Finding(Grade.WARNING, "stop", error.cause, error.cure))

    async def _check_headset(
        self, settings: Settings, model: Model | None, status: dict[str, Any] | None
    ) -> None:
        source = settings.source
        if status and held.holds(status["headset"], source.device):
            self._tell(*await held.check_headset(settings, model))
        elif self._tell(*check_permissions(headset_port(source)), *check_pairing(source)):
            async for finding in check_headset(source_for(settings, model), settings, model):
                self._tell(finding)

    async def _check_car(self, settings: Settings, status: dict[str, Any] | None) -> None:
        if settings.car.port is None:
            self._tell(Finding(Grade.OK, "car", "simulated; nothing real will move"))
        elif status and held.holds(status["car"], settings.car.device):
            self._tell(*held.check_car(status["car"]))
        elif self._tell(*check_permissions(settings.car.port)):
            car = make_car(settings.car)
            try:
                await car.open()
                self._tell(Finding(Grade.OK, "car", f"answers on {settings.car.port}"))
                self._tell(held.firmware_finding(car.status().firmware))
                await self._check_wheels(car, settings)
            except UserError as error:
                self._tell(failure("car", error))
            finally:
                await car.close()

    async def _check_wheels(self, car: Car, settings: Settings) -> None:
        if car.status().stop_pressed:
            self._stopped = True
            self._tell(Finding(Grade.FAILED, "stop", "the car's stop button is down", BUTTON_CURE))
        if self._stopped:
            self._tell(Finding(Grade.SKIPPED, "wheels", "never turned during an emergency stop"))
            return
        agreed = self._wheels
        if agreed is None:
            agreed = await self._ask(_CONFIRM, ("yes", "no")) == "yes"
        if agreed:
            self._tell(await check_wheels(car, settings, self._ask))
        else:
            cure = "To check the wiring, lift the car and run `bci doctor --wheels`."
            self._tell(Finding(Grade.SKIPPED, "wheels", "not turned", cure))


def _model_failure(path: Path, error: UserError) -> Finding:
    """What the service keeps private may be sound, though this user cannot read it."""
    places = (folders.SYSTEM_STATE_FOLDER, folders.SYSTEM_CONFIG.parent)
    if isinstance(error.__cause__, PermissionError) and any(map(path.is_relative_to, places)):
        return Finding(Grade.WARNING, "model", f"not checked: {path} is private", AS_ROOT)
    return failure("model", error)


def _check_distinct_ports(settings: Settings) -> None:
    ports = (headset_port(settings.source), settings.car.port)
    if ports[0] and ports[1] and os.path.realpath(ports[0]) == os.path.realpath(ports[1]):
        raise UserError(
            f"The headset and the car are both on {ports[1]}", "Give each its own port."
        )
