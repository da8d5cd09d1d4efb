"""`bci run` as a process: its signals, its socket and its messages."""

import json
import os
import resource
import signal
import socket
import stat
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import onnx
import pytest

from bci_daemon.assets import asset_path
from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.errors import UserError
from bci_daemon.folders import own_socket, state_folder
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recording import Recording
from bci_daemon.service import control_client
from bci_daemon.service.markers import Marker, stop_is_stored, write_marker
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.files import write_edf
from tests.support.toy import RATE_HZ, toy_model_bytes, toy_signal


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "bci_daemon", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}


def toy_edf(path, seconds, channels=UNICORN_CHANNELS):
    return write_edf(Recording(path, RATE_HZ, channels, toy_signal([("rest", seconds)]), ()), path)


def test_an_operator_works_the_gate_from_the_command_line(tmp_path, bci):
    with RunningDaemon(tmp_path, source="sim") as daemon:
        assert stat.S_IMODE(own_socket().stat().st_mode) == 0o660
        wait_for(lambda: bci("arm").stdout == "armed\n")
        assert bci("disarm").stdout.startswith("disarmed")
        assert bci("stop").stdout.startswith("stopped: emergency stop")
        refused = bci("arm")
        assert (refused.returncode, "bci reset" in refused.stderr) == (1, True)
    with RunningDaemon(tmp_path, "--arm", source="sim") as daemon:  # after a SIGKILL
        daemon.until_told("emergency stop")
        assert "the EEG is simulated" in bci("status").stdout
        assert json.loads(bci("status", "--json").stdout)["gate"] == "stopped"
        for command in ("status", "stop", "reset"):
            modules = imported_by(command)
            assert "socket" in modules and "numpy" not in modules
        daemon.until("armed")  # `--arm` has ended the disarming


def test_without_a_daemon_a_stop_is_stored_for_the_next_one(bci):
    result = bci("stop")
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr.startswith("bci: No daemon is running") and "is stored" in result.stderr
    assert stop_is_stored(state_folder())
    assert "is released" in bci("reset").stderr
    assert not stop_is_stored(state_folder())


def test_a_stop_that_can_be_neither_delivered_nor_stored_says_so(bci):
    state_folder().touch()
    result = bci("stop")
    assert (result.returncode, "will NOT last" in result.stderr) == (1, True)


def test_a_stop_gets_through_idle_clients_and_is_among_the_events(tmp_path, bci):
    with RunningDaemon(tmp_path, source="sim") as daemon, ExitStack() as stack:
        resource.prlimit(daemon.process.pid, resource.RLIMIT_NOFILE, (1024, 1024))
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4096), most))
        command = [sys.executable, "-m", "bci_daemon", "events"]
        events = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(events.kill)
        assert json.loads(events.stdout.readline())["event"] == "status"
        for _ in range(1100):
            stack.enter_context(socket.socket(socket.AF_UNIX)).connect(str(own_socket()))
        assert bci("stop").stdout.startswith("stopped")
        daemon.process.terminate()
        lines = [json.loads(line) for line in events.stdout]
        assert events.wait() == 0
        assert (lines[-1]["event"], lines[-1]["reason_kind"]) == ("gate", "stopped")


def test_a_call_runs_the_configured_command_without_a_shell_until_it_is_answered(tmp_path, bci):
    write_marker(state_folder(), Marker.CALLING, present=True)
    bell = "import os, sys; open(sys.argv[1], 'w').write(os.environ['BCI_CALL_CAUSE'])"
    rung = tmp_path / "$(echo bell); rung"
    command = [sys.executable, "-c", bell, rung]
    with RunningDaemon(tmp_path, source="sim", help={"command": command}) as daemon:
        wait_for(lambda: rung.exists() and rung.read_text() == "restart")
        assert bci("status").stdout.startswith("HELP")
        assert bci("answer").returncode == 0
        assert daemon.status()["call"] is None


def endless_model():
    """The toy model, behind a loop that never ends."""
    proto = onnx.load_from_string(toy_model_bytes())
    value, node = onnx.helper.make_tensor_value_info, onnx.helper.make_node
    types = onnx.TensorProto
    body = onnx.helper.make_graph(
        [node("Identity", ["go"], ["on"]), node("Neg", ["before"], ["after"])],
        "body",
        [
            value("i", types.INT64, []),
            value("go", types.BOOL, []),
            value("before", types.FLOAT, None),
        ],
        [value("on", types.BOOL, []), value("after", types.FLOAT, None)],
    )
    for each in proto.graph.node:
        each.input[:] = ["late" if name == "window" else name for name in each.input]
    proto.graph.initializer.append(onnx.helper.make_tensor("always", types.BOOL, [], [True]))
    proto.graph.node.insert(0, node("Loop", ["", "always", "window"], ["late"], body=body))
    return proto.SerializeToString()


def test_a_daemon_whose_graph_never_ends_still_stops_and_ends_cleanly(tmp_path):
    (tmp_path / "endless.onnx").write_bytes(endless_model())
    with RunningDaemon(tmp_path, source="sim", model="endless.onnx") as daemon:
        daemon.until(reason="hung")
        assert control_client.stop().startswith("stopped")
        daemon.process.terminate()
        assert daemon.process.wait() == 0


def test_a_second_daemon_is_refused_and_the_first_undisturbed(tmp_path, bci):
    with RunningDaemon(tmp_path, "--arm", source="sim") as daemon:
        second = bci("run", "--source", "sim", timeout=60)
        assert (second.returncode, second.stderr.count("\n")) == (1, 1)
        assert "already running" in second.stderr
        daemon.until("armed")
        assert len(daemon.log("headset connected")) == 1


def test_sighup_applies_a_valid_file_and_explains_an_invalid_one(tmp_path, bci):
    with RunningDaemon(tmp_path, source="sim") as daemon:

        def reload(**settings):
            daemon.write_config(**settings)
            daemon.process.send_signal(signal.SIGHUP)

        reload(source="sim", safety={"auto_arm": True})
        daemon.until("armed")
        reload(source="sim", steering={"drive_speed": 9})
        wait_for(lambda: any("drive_speed" in text for text in daemon.status()["warnings"]))
        wait_for(lambda: any("old settings stay" in line for line in daemon.notifications))
        assert any(entry.get("reason_kind") == "reloading" for entry in daemon.log("gate"))
        refused = bci("reload")
        assert (refused.returncode, "drive_speed" in refused.stderr) == (1, True)
        daemon.until("armed")
        reload(source=f"unicorn:{tmp_path}/no-headset", car=f"serial:{tmp_path}/no-car")
        wait_for(lambda: "no-headset" in (daemon.status()["headset"]["trouble"] or ""))
        assert daemon.until("disarmed", "no-car")["warnings"] == []


def test_the_daemon_imports_nothing_heavy_and_ends_with_its_recording(tmp_path):
    source = f"replay:{toy_edf(tmp_path / 'short.edf', 1)}"
    modules = imported_by("run", "--source", source, "--model", asset_path("models/demo.onnx"))
    assert "onnxruntime" in modules
    heavy = {"bci_daemon.training", "scipy", "sklearn", "mne", "torch", "aiohttp", "rich.console"}
    assert not heavy & modules


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--source sim --model absent.onnx", "absent.onnx: No such file"),
        ("--source sim --model corrupt.onnx", "corrupt.onnx is damaged"),
        ("--source replay:other.edf --model toy.onnx", "no channel Fz"),
        ("--source sim --config bad.yaml", "bad.yaml, line 1"),
        ("--model toy.onnx", "No source is set"),
    ],
)
def test_a_mistake_gets_one_message_and_no_restart(tmp_path, bci, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    Path("toy.onnx").write_bytes(toy_model_bytes())
    Path("corrupt.onnx").write_bytes(toy_model_bytes()[:200])
    Path("bad.yaml").write_text("sorce: sim")
    toy_edf(Path("other.edf"), 1, ("Fp1", *UNICORN_CHANNELS[1:]))
    result = bci("run", *flags.split(), timeout=60)
    assert result.returncode == os.EX_CONFIG
    assert result.stderr.count(message) == 1 and "Traceback" not in result.stderr


def test_driving_is_recorded_only_once_the_person_has_consented(tmp_path):
    person = Person.named("p01")
    recording = {"person": "p01", "while_driving": True}
    with RunningDaemon(tmp_path, "--arm", source="sim", recording=recording) as daemon:
        wait_for(lambda: any("not consented" in text for text in daemon.status()["warnings"]))
        assert person.recordings("drive") == []
        person.note_consent()
        (path,) = wait_for(lambda: person.recordings("drive"))
        wait_for(lambda: path.read_bytes().count(b'"kind":"decision"') > 20)
    recorded = read_recording(path)  # the daemon was killed, not ended
    assert recorded.channels == UNICORN_CHANNELS and recorded.samples_uv.shape[1] >= 2 * RATE_HZ
    assert b'"kind":"gate"' in path.read_bytes()


def test_a_frozen_daemon_later_obeys_a_stop_but_not_a_reset_that_was_given_up(
    tmp_path, monkeypatch
):
    with RunningDaemon(tmp_path, "--arm", source="sim") as daemon:
        daemon.process.send_signal(signal.SIGSTOP)
        os.waitpid(daemon.process.pid, os.WUNTRACED)
        with monkeypatch.context() as impatient:
            impatient.setattr(control_client, "_TIMEOUT_S", 0.05)
            for request in ("stop", "reset"):
                with pytest.raises(UserError, match="does not answer"):
                    control_client.ask(request)
        daemon.process.send_signal(signal.SIGCONT)
        wait_for(lambda: any(entry["state"] == "stopped" for entry in daemon.log("gate")))
        assert daemon.status()["gate"] == "stopped"
