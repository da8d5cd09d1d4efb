"""Walks the chain from the config to the wheels."""

import grp
import os
import pwd
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bci_daemon import folders
from bci_daemon.config.loading import load_settings
from bci_daemon.config.schema import Settings, SourceSettings, split_device
from bci_daemon.errors import UserError
from bci_daemon.folders import state_folder
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.service import control_client
from bci_daemon.service.daemon import source_for
from bci_daemon.service.drivers import Choice, find_driver
from bci_daemon.service.status_text import gate_line
from bci_daemon.setup.car_checks import (
    Ask,
    CarChecks,
    check_not_stopped,
    faulty_sonars_finding,
    firmware_finding,
)
from bci_daemon.setup.findings import AS_ROOT, Finding, Grade, failure
from bci_daemon.setup.headset import (
    check_daemons_headset,
    check_pairing,
    check_source,
    unfit_finding,
)
from bci_daemon.setup.service_config import (
    CREDENTIAL_STORE,
    check_service_config,
    check_service_state,
)

_STOP_FIRST = "Stop the daemon (`sudo systemctl stop bci`), and run this again."


class Doctor:
    """`wheels` and `floor` are as for CarChecks."""

    def __init__(
        self, show: Callable[[Finding], None], ask: Ask, *, wheels: bool | None, floor: bool = False
    ) -> None:
        self._show, self._ask = show, ask
        self._wheels, self._floor = wheels, floor
        self._stopped = False

    async def examine(self, config: Path | None, overrides: Mapping[str, Any]) -> None:
        self._tell(*check_service_state())
        try:
            settings = load_settings(config, overrides)
            source_for(settings, None)
            _check_distinct_ports(settings)
        except UserError as error:
            self._tell(failure("config", error))
            return
        self._tell(Finding(Grade.OK, "config", f"{config} is valid" if config else "flags alone"))
        if config and config.resolve() == folders.SYSTEM_CONFIG.resolve():
            self._tell(*check_service_config(settings))
            os.environ.setdefault("CREDENTIALS_DIRECTORY", str(CREDENTIAL_STORE))
        model = self._check_model(settings)
        self._check_screen(settings)
        self._check_latch()

        # A device that a daemon uses is never opened: that would reset its car.
        try:
            status = control_client.ask("status")
        except control_client.NoDaemon:
            status = None
        except UserError as error:
            skipped = Finding(
                Grade.SKIPPED, "devices", "not opened, since a daemon may be using them"
            )
            self._tell(failure("daemon", error), skipped)
            return
        if status:
            self._stopped |= status["gate"] == State.STOPPED
            self._tell(Finding(Grade.OK, "daemon", f"running; {gate_line(status)}"))
        await self._check_headset(settings, model, status)
        await self._check_car(settings, status)

    def _tell(self, *findings: Finding) -> bool:
        """Whether none of them is a failure."""
        for finding in findings:
            self._show(finding)
        return all(finding.grade is not Grade.FAILED for finding in findings)

    def _check_model(self, settings: Settings) -> Model | None:
        try:
            driver = find_driver(settings, Choice.stored_in(state_folder()))
        except UserError as error:
            assert settings.model
            self._tell(_model_failure(settings.model, error))
            return None
        settings = driver.settings
        if driver.notice:
            cure = "`bci people` lists each person's models."
            self._tell(Finding(Grade.WARNING, "person", driver.notice, cure))
        if settings.source.device == "cortex" and settings.source.cortex.stream == "com":
            text = "the headset's own commands are not validated by bci"
            self._tell(unfit_finding(text, settings))
        elif settings.model is None:
            cure = "Run `bci calibrate`, or say who drives with `bci use NAME`."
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

    def _check_screen(self, settings: Settings) -> None:
        console = settings.console
        if settings.steering.mode == "guided" and not (console.enabled or console.speak_with):
            text = "the driver can neither see nor hear their menu"
            cure = "Set console.enabled to true, and open /driver; or set console.speak_with."
            self._tell(Finding(Grade.WARNING, "screen", text, cure))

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
        if status and _daemon_uses(status["headset"], source.device):
            self._tell(*await check_daemons_headset(settings, model))
        elif self._tell(*check_permissions(_headset_port(source)), *check_pairing(source)):
            async for finding in check_source(source_for(settings, model), settings, model):
                self._tell(finding)

    async def _check_car(self, settings: Settings, status: dict[str, Any] | None) -> None:
        if settings.car.port is None:
            self._tell(Finding(Grade.OK, "car", "simulated; nothing real will move"))
        elif status and _daemon_uses(status["car"], settings.car.device):
            self._tell(*_check_daemons_car(status["car"]))
        elif self._tell(*check_permissions(settings.car.port)):
            checks = CarChecks(settings, self._ask, wheels=self._wheels, floor=self._floor)
            async for finding in checks.run(stopped=self._stopped):
                self._tell(finding)


def _model_failure(path: Path, error: UserError) -> Finding:
    """What the service keeps private may be sound, though this user cannot read it."""
    places = (folders.SYSTEM_STATE_FOLDER, folders.SYSTEM_CONFIG.parent)
    if isinstance(error.__cause__, PermissionError) and any(map(path.is_relative_to, places)):
        return Finding(Grade.WARNING, "model", f"not checked: {path} is private", AS_ROOT)
    return failure("model", error)


def _check_distinct_ports(settings: Settings) -> None:
    ports = (_headset_port(settings.source), settings.car.port)
    if ports[0] and ports[1] and os.path.realpath(ports[0]) == os.path.realpath(ports[1]):
        raise UserError(
            f"The headset and the car are both on {ports[1]}", "Give each its own port."
        )


def _headset_port(source: SourceSettings) -> str | None:
    kind, place = split_device(source.device or "sim")
    if kind == "brainflow":
        return source.brainflow.serial_port or None
    return place if kind == "unicorn" and "/" in place else None


def check_permissions(port: str | None) -> list[Finding]:
    """An absent port is left for whatever opens it to explain."""
    if port is None or not os.path.exists(port):  # noqa: PTH110  (Path's raises on a closed folder)
        return []
    if os.access(port, os.R_OK | os.W_OK):
        return [Finding(Grade.OK, "permissions", f"you may open {port}")]
    return [Finding(Grade.FAILED, "permissions", f"you may not open {port}", _access_cure(port))]


def _access_cure(port: str) -> str:
    status = Path(port).stat()
    with suppress(KeyError):
        group, user = grp.getgrgid(status.st_gid), pwd.getpwuid(os.getuid()).pw_name
        if status.st_gid and status.st_mode & 0o060 == 0o060:
            if user in group.gr_mem:
                return f"You have joined the group {group.gr_name}: log out and in again."
            join = shlex.join(["sudo", "usermod", "-aG", group.gr_name, user])
            return f"Run `{join}`, then log in again."
    return (
        "No group may open it. `sudo bci service install` adds a udev rule that gives the usual "
        "boards to the group dialout; plug it in again afterwards."
    )


def _daemon_uses(part: dict[str, Any], device: str | None) -> bool:
    """`part` is the headset or the car of a status. A port may go by several names."""

    def identity(name: str) -> tuple[str, str]:
        kind, _, place = name.partition(":")
        return kind, os.path.realpath(place) if "/" in place else place.casefold()

    return identity(part["device"] or "") == identity(device or "")


def _check_daemons_car(car: dict[str, Any]) -> Iterator[Finding]:
    if not car["connected"]:
        text = f"the daemon has no connection to {car['device']}"
        yield Finding(
            Grade.FAILED, "car", text, f"Check its cable and power. For the cause: {_STOP_FIRST}"
        )
        return
    yield Finding(Grade.OK, "car", f"{car['device']}; in use by the daemon")
    yield firmware_finding(car["firmware"])
    if sides := car.get("faulty_sonars"):
        yield faulty_sonars_finding(sides)
    yield Finding(Grade.SKIPPED, "wheels", "not turned while the daemon has the car", _STOP_FIRST)
