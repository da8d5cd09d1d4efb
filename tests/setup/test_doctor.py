"""The config, the model and the headset. The car has test_car_checks.py."""

import grp
import json
import os
import pwd
import re
import socket
from pathlib import Path

import numpy as np
import pytest

from bci_daemon import folders
from bci_daemon.assets import asset_path
from bci_daemon.config.schema import SourceSettings
from bci_daemon.setup.doctor import check_permissions
from bci_daemon.setup.headset import check_pairing
from tests.support.board import Board
from tests.support.cortex import CortexEmulator
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import ToyPerson, looping
from tests.support.lsl import LslEmulator
from tests.support.toy import toy_model_bytes
from tests.support.unicorn import UnicornEmulator

PAIRED = "echo 'Device 60:B6:47:12:34:56 UN-2021.05.36'"
ABSENT = {"source": "unicorn:./no-headset", "car": "serial:./no-car"}


@pytest.fixture
def doctor(command):
    Path("toy.onnx").write_bytes(toy_model_bytes())

    def examine(**settings):
        Path("bci.yaml").write_text(json.dumps({"model": "toy.onnx", **settings}, default=str))
        return command("doctor")

    return examine


def says(output, grade, link, text=""):
    """Whether there is such a line; `text` may be in its cure."""
    findings = re.split(r"\n(?! )", output)
    return any(each.split()[:2] == [grade, link] and text in each for each in findings if each)


def test_a_sound_chain_passes_and_no_wheel_turns_unasked(doctor, tmp_path):
    with UnicornEmulator(tmp_path, ToyPerson(), battery=2) as unicorn, Board() as board:
        status, output = doctor(source=unicorn.device, car=f"serial:{board.port}")
        assert not board.history
    assert status == 0, output
    for link in ("config", "permissions", "headset", "signal", "car"):
        assert says(output, "ok", link), output
    assert says(output, "ok", "model", "suits the headset")
    assert says(output, "ok", "firmware", "protocol 1")
    assert says(output, "warn", "battery", "13 %")
    assert says(output, "skip", "wheels", "--wheels")


@pytest.mark.parametrize(
    ("mode", "console", "warns"),
    [
        ("guided", {}, True),
        ("guided", {"enabled": True}, False),
        ("guided", {"speak_with": "true"}, False),
        ("step", {}, False),
    ],
)
def test_a_menu_that_cannot_reach_the_driver_is_pointed_out(doctor, mode, console, warns):
    _, output = doctor(**ABSENT, steering={"mode": mode}, console=console)
    assert says(output, "ok", "config")
    assert says(output, "warn", "screen", "console.enabled") == warns


def test_bad_electrodes_are_named_with_their_cures(doctor, tmp_path):
    person, hum = ToyPerson(), looping(500 * np.sin(2 * np.pi * np.arange(5) / 5)[None])

    def signal(n_samples):
        samples_uv = person(n_samples)
        samples_uv[1], samples_uv[6] = 120_000, 750_000
        samples_uv[0] += hum(n_samples)[0]
        return samples_uv

    with UnicornEmulator(tmp_path, signal) as unicorn:
        status, output = doctor(source=unicorn.device, model=None)
    assert status == 1
    assert says(output, "FAIL", "signal", "C3 flat"), output
    assert says(output, "FAIL", "signal", "Oz railed")
    assert says(output, "warn", "signal", "filtered out")
    assert says(output, "FAIL", "signal", "through the hair")
    assert says(output, "warn", "model", "bci calibrate")


def test_an_insight_with_poor_contact_and_a_unicorn_model(doctor, tmp_path):
    noise = np.random.default_rng(0)
    with CortexEmulator(tmp_path, lambda n: noise.normal(4200, 8, (5, n))) as cortex:
        cortex.contact_percent = 60
        status, output = doctor(source={"device": "cortex", "cortex": cortex.settings})
    assert status == 1
    assert says(output, "FAIL", "model", "has no channel Fz"), output
    assert says(output, "FAIL", "signal", "contact is 60 %")
    assert cortex.secret not in output


def test_a_stream_at_the_wrong_rate_fails_with_both_rates(doctor):
    with LslEmulator(ToyPerson()) as outlet:
        outlet.speed = 2
        status, output = doctor(source=outlet.device)
    assert status == 1
    assert says(output, "FAIL", "signal", "declares 250 Hz but sends about"), output


def test_a_simulated_model_fails_on_a_real_head_and_a_headset_may_go_silent(doctor, tmp_path):
    person = ToyPerson()

    def signal(n_samples):
        nonlocal streamed
        streamed += n_samples * unicorn.streaming
        unicorn.silent = streamed > 400
        return person(n_samples)

    streamed = 0
    unicorn = UnicornEmulator(tmp_path, signal)
    with unicorn:
        _, output = doctor(
            **ABSENT | {"source": unicorn.device}, model=asset_path("models/demo.onnx")
        )
    assert says(output, "FAIL", "model", "simulated EEG"), output
    assert says(output, "FAIL", "headset", "silent")


def test_one_broken_link_does_not_hide_the_next(doctor):
    status, output = doctor(**ABSENT, model="absent.onnx")
    assert status == 1
    assert says(output, "FAIL", "model", "Cannot read")
    assert says(output, "FAIL", "headset", "rfcomm bind")
    assert says(output, "FAIL", "car", "Plug the car in")
    assert "Failures: 3." in output


@pytest.mark.parametrize(
    ("settings", "grade"),
    [({}, "FAIL"), ({"car": "sim"}, "warn"), ({"safety": {"allow_unfit_model": True}}, "warn")],
)
def test_an_unfit_model_fails_only_where_it_keeps_the_car_from_arming(doctor, settings, grade):
    Path("toy.onnx").write_bytes(toy_model_bytes(fit=False))
    assert says(doctor(**ABSENT | settings)[1], grade, "model", "not fit")


@pytest.mark.parametrize(
    ("settings", "link", "told"),
    [
        ({"steering": {"drive_sped": 1}}, "config", "drive_speed"),
        ({"steering": {"drive_speed": 7}}, "config", "line 1"),
        ({"source": None}, "config", "No source is set"),
        ({"car": "serial:no-headset"}, "config", "both on"),
        ({"steering": {"words": {"lift": "left"}}}, "model", "lift"),
    ],
)
def test_what_a_reload_would_refuse_fails(doctor, settings, link, told):
    status, output = doctor(**ABSENT | settings)
    assert status == 1
    assert says(output, "FAIL", link, told), output


def test_without_any_config_it_points_to_init(command):
    status, output = command("doctor")
    assert status == os.EX_CONFIG
    assert "bci init" in output


def test_the_services_config_is_the_fallback_and_is_judged_by_what_the_service_sees(
    command, tmp_path
):
    Path("p01.onnx").write_bytes(toy_model_bytes())
    Path("p01.onnx").chmod(0o600)
    folders.SYSTEM_CONFIG.parent.mkdir(parents=True)
    settings = ABSENT | {"model": f"{tmp_path}/p01.onnx", "recording": {"folder": "/srv/eeg"}}
    folders.SYSTEM_CONFIG.write_text(json.dumps(settings))
    _, output = command("doctor")
    assert says(output, "FAIL", "service", f"cannot read {tmp_path}/p01.onnx"), output
    assert says(output, "FAIL", "service", "may not write to /srv/eeg")
    assert says(output, "warn", "service", "safety.auto_arm")


@pytest.mark.parametrize(
    ("state", "grade", "told"),
    [("failed", "FAIL", "Cannot read the model"), ("dead", "warn", "start"), ("running", "ok", "")],
)
def test_the_services_state_is_told_beside_any_config(doctor, program, state, grade, told):
    folders.SYSTEM_CONFIG.parent.mkdir(parents=True)
    folders.SYSTEM_CONFIG.touch()
    said = f"LoadState=loaded\nSubState={state}\nStatusText=Cannot read the model"
    program("systemctl", f"echo '{said}'")
    assert says(doctor(**ABSENT)[1], grade, "service", told)


def test_the_service_does_not_call_a_model_missing_that_its_sandbox_hides(command, monkeypatch):
    Path("bci.yaml").write_text("source: sim\nmodel: /home/ana/p01.onnx")
    assert "No such file" in command("run")[1]
    monkeypatch.setenv("STATE_DIRECTORY", str(folders.SYSTEM_STATE_FOLDER))
    status, output = command("run")
    assert status == os.EX_CONFIG
    assert "home folders" in output
    assert "/etc/bci/files" in output


def test_a_model_that_the_service_keeps_private_is_no_failure(doctor, monkeypatch):
    def forbidden(*_, **__):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr("bci_daemon.model_file.open", forbidden, raising=False)  # even for root
    folders.SYSTEM_STATE_FOLDER.mkdir(parents=True)
    private = folders.SYSTEM_STATE_FOLDER / "p01.onnx"
    private.touch()
    assert says(doctor(**ABSENT, model=private)[1], "warn", "model", "sudo")
    assert says(doctor(**ABSENT)[1], "FAIL", "model", "Permission denied")


def test_an_unpaired_unicorn_is_not_tried(doctor, program):
    program("bluetoothctl", PAIRED)
    status, output = doctor(source="unicorn:60:B6:47:00:00:01")
    assert status == 1
    assert says(output, "FAIL", "pairing", "pair 60:B6:47:00:00:01")
    assert says(output, "FAIL", "pairing", "UN-2021.05.36 at 60:B6:47:12:34:56")
    assert not says(output, "FAIL", "headset")


@pytest.mark.parametrize(
    ("device", "serial_number", "grade"),
    [
        ("unicorn:60-b6-47-12-34-56", "", "ok"),
        ("brainflow:unicorn", "", "ok"),
        ("brainflow:unicorn", "UN-2021.05.36", "ok"),
        ("brainflow:unicorn", "UN-2019.01.01", "FAIL"),
    ],
)
def test_pairing(program, device, serial_number, grade):
    program("bluetoothctl", PAIRED)
    source = SourceSettings(device=device, brainflow={"serial_number": serial_number})
    assert [finding.grade for finding in check_pairing(source)] == [grade]


@pytest.mark.parametrize(
    ("mode", "joined", "cure"),
    [(0o660, False, "usermod -aG dialout"), (0o660, True, "log out"), (0o600, False, "udev rule")],
)
def test_a_forbidden_port_gets_the_cure_that_fits(monkeypatch, mode, joined, cure):
    port = Path("port")
    port.touch()
    port.chmod(mode)
    if os.geteuid() == 0:
        os.chown(port, 0, 20)
    members = [pwd.getpwuid(os.getuid()).pw_name] * joined
    group = grp.struct_group(("dialout", "x", 20, members))
    monkeypatch.setattr(grp, "getgrgid", lambda _: group)
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may open anything
    (finding,) = check_permissions("port")
    assert finding.grade == "FAIL"
    assert cure in finding.cure


def test_a_running_daemon_is_asked_and_left_undisturbed(command, tmp_path):
    with (
        UnicornEmulator(tmp_path, ToyPerson()) as unicorn,
        Board() as board,
        RunningDaemon(tmp_path, source=unicorn.device, car=f"serial:{board.port}") as daemon,
    ):
        daemon.until(reason="ready for")
        other_name = ["--car", f"serial:{board.device}"]
        status, output = command("doctor", "--config", daemon.config, *other_name, "--wheels")
        assert status == 0, output
        assert says(output, "ok", "signal")
        assert says(output, "ok", "model", "suits the headset")
        assert says(output, "ok", "firmware", "protocol 1")
        assert says(output, "skip", "wheels", "systemctl stop bci")
        assert not board.history

        unicorn.unplug()
        board.unplug()
        wait_for(lambda: not any(daemon.status()[part]["connected"] for part in ("headset", "car")))
        status, output = command("doctor", "--config", daemon.config)
    assert status == 1
    assert says(output, "FAIL", "headset", "Unicorn"), output
    assert says(output, "FAIL", "car", "no connection")


def test_no_device_is_opened_beside_a_daemon_that_does_not_answer(doctor, monkeypatch):
    monkeypatch.setattr("bci_daemon.service.control_client._TIMEOUT_S", 0.1)
    with socket.socket(socket.AF_UNIX) as frozen:
        frozen.bind(str(folders.own_socket()))
        frozen.listen()
        status, output = doctor(**ABSENT)
    assert status == 1
    assert says(output, "FAIL", "daemon", "does not answer")
    assert not says(output, "FAIL", "car")
