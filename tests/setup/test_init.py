import io
import socket
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from bci_daemon.car import ports
from bci_daemon.config.loading import load_settings
from bci_daemon.setup import discovery
from bci_daemon.setup.starter import scalar
from tests.support.emulator import ToyPerson
from tests.support.lsl import LslEmulator
from tests.support.toy import toy_model_bytes

CONFIG = Path("bci.yaml")
UNICORN = "echo 'Device 60:B6:47:12:34:56 UN-2021.05.36'; echo 'Device 11:22:33:44:55:66 Mouse'"


@pytest.fixture(autouse=True)
def desk(monkeypatch, tmp_path, program):
    """Nothing is plugged in, and every probe looks at this test's own things."""
    dev = tmp_path / "dev"
    (dev / "by-id").mkdir(parents=True)
    usb = {}
    monkeypatch.setattr(ports, "usb_ports", lambda: usb)
    monkeypatch.setattr(discovery, "STABLE_NAMES", dev / "by-id")
    monkeypatch.setattr(discovery, "rfcomm_ports", partial(discovery.rfcomm_ports, dev))
    search_lsl = discovery.lsl_streams
    monkeypatch.setattr(discovery, "lsl_streams", discovery.Search)
    with socket.socket() as launcher:
        launcher.bind(("127.0.0.1", 0))
        url, probe = f"wss://127.0.0.1:{launcher.getsockname()[1]}", discovery.cortex_service
        monkeypatch.setattr(discovery, "cortex_service", lambda _: probe(url))
        yield SimpleNamespace(dev=dev, usb=usb, launcher=launcher, search_lsl=search_lsl)


def type_at_terminal(monkeypatch, keys):
    terminal = io.StringIO(keys)
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stdin", terminal)


def test_with_nothing_plugged_in_it_writes_the_simulator_and_says_so(command):
    status, output = command("init")
    settings = load_settings(CONFIG)
    assert status == 0
    assert output.count("none was found") == 2
    assert "bluetoothctl is not installed" in output
    assert (settings.source.device, settings.car.device) == ("sim", "sim")
    assert settings.model.is_file()
    assert (settings.steering.mode, settings.safety.auto_arm) == ("guided", True)
    assert (settings.console.enabled, settings.console.host) == (True, "127.0.0.1")
    assert len(CONFIG.read_text().splitlines()) < 24


def test_it_takes_the_paired_unicorn_and_the_arduino_by_its_stable_name(command, desk, program):
    program("bluetoothctl", UNICORN)
    modem, uno = desk.dev / "ttyACM0", desk.dev / "ttyACM1"
    desk.usb.update({str(modem): (0x12D1, 1, "m"), str(uno): (0x2341, 0x43, "u")})
    (desk.dev / "by-id/usb-Uno").symlink_to(uno)
    assert command("init")[0] == 0
    settings = load_settings(CONFIG)
    assert settings.source.device == "unicorn:60:B6:47:12:34:56"
    assert settings.car.port == str(desk.dev / "by-id/usb-Uno")
    assert f"# device: serial:{modem}" in CONFIG.read_text()


def test_a_real_car_never_gets_the_demo_model(command, desk):
    desk.usb["/dev/ttyUSB7"] = (0x1A86, 0x7523, "1-1")
    command("init")
    assert load_settings(CONFIG).model is None


def test_a_running_launcher_gives_cortex_and_the_keys_to_fill_in(command, desk):
    desk.launcher.listen()
    command("init")
    assert load_settings(CONFIG).source.device == "cortex"
    CONFIG.write_text(CONFIG.read_text().replace("# client_", "client_"))
    assert load_settings(CONFIG).source.cortex.client_secret_file.name == "cortex-secret"


def test_an_lsl_stream_is_found_with_its_layout(command, desk, monkeypatch):
    with LslEmulator(ToyPerson(), labelled=False) as outlet:

        def this_outlet():  # other tests may have outlets open
            for search_s in (1, 3, 10):
                if ours := [
                    c for c in desk.search_lsl(search_s).candidates if c.device == outlet.device
                ]:
                    return discovery.Search(tuple(ours))
            raise AssertionError("the outlet was not found")

        monkeypatch.setattr(discovery, "lsl_streams", this_outlet)
        command("init")
    source = load_settings(CONFIG).source
    assert (source.device, source.lsl.layout) == (outlet.device, "unicorn-eeg")


def test_a_terminal_is_asked_which_of_several(command, desk, program, monkeypatch):
    program("bluetoothctl", UNICORN)
    (desk.dev / "rfcomm0").touch()
    type_at_terminal(monkeypatch, "7\n2\n")
    command("init")
    assert load_settings(CONFIG).source.device == f"unicorn:{desk.dev}/rfcomm0"


def test_a_stream_name_cannot_add_settings(command, monkeypatch):
    name = 'x" # \nsafety: {allow_unfit_model: true}\u2028log_level: error'
    found = discovery.Search((discovery.Candidate(f"lsl:{name}", name),) * 2)
    monkeypatch.setattr(discovery, "lsl_streams", lambda: found)
    command("init")
    settings = load_settings(CONFIG)
    assert settings.source.device == f"lsl:{name}"
    assert (settings.safety.allow_unfit_model, settings.log_level) == (False, "info")


@given(st.text("anul~1.-/: #'\"\\%&*[{,\t\n\x1b\x85\xa0é\u2028\ufeff😀") | st.just("Null"))
def test_any_text_survives_as_a_value(text):
    node = yaml.compose(f"key: {scalar(text)}  # comment").value[0][1]
    assert node.value == text
    assert not node.tag.endswith(":null")


@pytest.mark.parametrize("keys", [None, "\n", "n\n"])
def test_it_never_overwrites_unasked(command, monkeypatch, keys):
    CONFIG.write_text("mine")
    if keys:
        type_at_terminal(monkeypatch, keys)
    status, output = command("init")
    assert (status, CONFIG.read_text()) == (1, "mine")
    assert "--force" in output


def test_force_keeps_the_old_file(command):
    CONFIG.write_text("mine")
    assert command("init", "--force")[0] == 0
    assert Path("bci.yaml.old").read_text() == "mine"
    assert load_settings(CONFIG).source.device == "sim"


def test_paths_in_flags_still_hold_from_a_config_in_another_folder(command, tmp_path):
    Path("my model.onnx").write_bytes(toy_model_bytes())
    flags = ["--source", "replay:run.edf", "--car", "serial:port", "--model", "my model.onnx"]
    assert command("init", "--config", "far/away.yaml", *flags)[0] == 0
    settings = load_settings(Path("far/away.yaml"))
    assert settings.model == tmp_path / "my model.onnx"
    assert settings.source.device == f"replay:{tmp_path}/run.edf"


@pytest.mark.parametrize(("models", "taken"), [(["p01"], "p01"), (["p01", "p02"], None)])
def test_a_model_is_taken_only_when_it_is_the_only_one(command, models, taken):
    for name in models:
        Path(f"{name}.onnx").write_bytes(toy_model_bytes())
    command("init", "--source", "lsl:x")
    model = load_settings(CONFIG).model
    assert (model and model.stem) == taken


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        (["--source", "unicron:/dev/x"], "did you mean unicorn"),
        (["--source", "brainflow:insight"], "cortex"),
        (["--car", "/dev/ttyACM0"], "serial:/dev/ttyACM0"),
        (["--model", "absent.onnx"], "Cannot read the model"),
        (["--config", "dev"], "Cannot write dev"),
    ],
)
def test_a_bad_flag_gets_one_message_and_no_file(command, flags, told):
    status, output = command("init", *flags)
    assert status != 0
    assert told in output
    assert not CONFIG.exists()
