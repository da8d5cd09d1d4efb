"""`bci run` itself, on each emulated headset."""

import shutil
import signal
from importlib.resources import files

import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS
from tests.support.board import Board
from tests.support.cortex import CortexEmulator
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import ToyPerson
from tests.support.toy import toy_signal
from tests.support.unicorn import UnicornEmulator

QUICK = {"auto_arm_after_s": 1}


def test_a_unicorn_is_waited_for_drives_is_lost_and_drives_again(tmp_path):
    person = ToyPerson()
    with UnicornEmulator(tmp_path, lambda n: person(n) + 200_000, battery=9) as headset:
        headset.unplug()
        with RunningDaemon(
            tmp_path, "--arm", source=headset.device, car="sim", safety=QUICK
        ) as daemon:
            daemon.until_told("does not exist")
            headset.plug()
            assert daemon.until("armed")["headset"]["battery_percent"] == 60
            person.think("left")
            wait_for(lambda: daemon.moves)

            headset.unplug()
            assert daemon.until_told("The Unicorn")["command"] == "stop"
            earlier = len(daemon.moves)
            person.think("rest")
            headset.plug()
            daemon.until("armed")
            person.think("right")
            wait_for(lambda: daemon.moves[earlier:])
            assert (daemon.moves[0], daemon.moves[earlier]) == ("left", "right")

            headset.lose(5)
            wait_for(lambda: daemon.status()["headset"].get("lost_samples") == 5)


def test_cortex_arms_only_on_good_contact_reconnects_and_logs_no_secret(tmp_path, bci):
    person = ToyPerson(128)
    with CortexEmulator(tmp_path, person, UNICORN_CHANNELS) as cortex:
        cortex.contact_percent = 89
        source = {"device": "cortex", "cortex": cortex.settings}
        with RunningDaemon(tmp_path, "--arm", source=source, car="sim", safety=QUICK) as daemon:
            daemon.until_told("contact is 89 %, and must be above 90 %")
            refusal = bci("arm")
            assert refusal.returncode
            assert "contact is 89 %" in refusal.stderr

            cortex.errors["createSession"] = -1  # an unknown error, which quotes the token
            cortex.drop()
            told = daemon.until_told("Cortex refused createSession")
            cortex.errors.clear()
            cortex.contact_percent = 91
            daemon.until("armed")
            person.think("forward")
            assert wait_for(lambda: daemon.moves)[0] == "forward"

            said = f"{daemon.log_text} {daemon.notifications} {told} {daemon.status()}"
            assert not any(secret in said for secret in (cortex.secret, *cortex.tokens))


def test_refused_raw_eeg_ends_the_run_with_the_offer_of_com(tmp_path):
    with CortexEmulator(tmp_path, ToyPerson(128), UNICORN_CHANNELS) as cortex:
        cortex.licensed = False
        source = {"device": "cortex", "cortex": cortex.settings}
        with RunningDaemon(tmp_path, source=source, car="sim") as daemon:
            assert daemon.process.wait() == 78
            assert "source.cortex.stream to com" in daemon.log_text
            assert "Traceback" not in daemon.log_text


def test_emotivs_own_commands_drive_a_real_car_only_under_the_unfit_rules(tmp_path):
    with CortexEmulator(tmp_path, ToyPerson(128), UNICORN_CHANNELS) as cortex, Board() as board:
        source = {"device": "cortex", "cortex": cortex.settings | {"stream": "com"}}
        settings = {"source": source, "car": f"serial:{board.port}", "model": None}
        with RunningDaemon(tmp_path, "--arm", **settings, safety=QUICK) as daemon:
            assert daemon.until_told("not validated")["gate"] == "disarmed"

            daemon.write_config(**settings, safety=QUICK | {"allow_unfit_model": True})
            daemon.process.send_signal(signal.SIGHUP)
            assert "not validated" in daemon.until("armed")["warnings"][0]
            assert not any(change.left for change in board.history)
            cortex.action = ("push", 0.9)
            wait_for(lambda: min(board.wheels) > 0.3)
            cortex.silent = True
            daemon.until(reason="silent")
            wait_for(lambda: board.wheels == (0, 0))
    assert max(change.left for change in board.history) < 0.36


def test_brainflow_drives_from_a_played_unicorn_file(tmp_path):
    samples_uv = toy_signal([("rest", 3), ("right", 2)] * 12)
    table = np.zeros((samples_uv.shape[1], 19))
    table[:, :8], table[:, 15], table[:, 16] = samples_uv.T, range(len(table)), 1
    table[:, 17] = 1.7e9 + table[:, 15] / 250
    np.savetxt(tmp_path / "take.csv", table, "%f", "\t")
    source = {"device": "brainflow:playback", "brainflow": {"file": "take.csv", "master_board": 8}}
    with RunningDaemon(tmp_path, "--arm", source=source, car="sim", safety=QUICK) as daemon:
        assert wait_for(lambda: daemon.moves, lambda: daemon.log_text)[0] == "right"


def test_the_daemon_runs_and_says_so_where_liblsl_cannot_load(tmp_path):
    (tmp_path / "liblsl.so").write_text("built for another processor")
    env = {"PYLSL_LIB": str(tmp_path / "liblsl.so")}
    with RunningDaemon(tmp_path, env=env, source="lsl:any", car="sim") as daemon:
        daemon.until_told("liblsl, cannot be loaded")


def test_the_daemon_runs_and_says_so_where_brainflow_cannot_load(tmp_path):
    foreign = tmp_path / "site/brainflow"
    installed = files("brainflow")
    shutil.copytree(installed, foreign, ignore=shutil.ignore_patterns("lib"))
    (foreign / "lib").mkdir()
    (foreign / "lib/libBoardController.so").write_text("built for another processor")
    env = {"PYTHONPATH": str(foreign.parent)}
    with RunningDaemon(tmp_path, env=env, source="brainflow:synthetic", car="sim") as daemon:
        assert "unicorn:PORT-or-MAC" in daemon.until_told("cannot be loaded")["reason"]
        assert "Traceback" not in daemon.log_text
