"""`bci run` itself, on LSL streams that misbehave."""

import time
from contextlib import ExitStack

import numpy as np

from bci_daemon.electrodes import UNICORN_CHANNELS
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import ToyPerson, looping
from tests.support.lsl import UNICORN_COLUMNS, LslEmulator
from tests.support.toy import toy_signal

QUICK = {"auto_arm_after_s": 1}


def test_17_unlabelled_columns_drive_vanish_return_afresh_and_18_are_refused(tmp_path):
    person = ToyPerson()
    with LslEmulator(person, UNICORN_COLUMNS, labelled=False) as stream:
        source = {"device": stream.device, "lsl": {"layout": "unicorn"}}
        with RunningDaemon(tmp_path, "--arm", source=source, car="sim", safety=QUICK) as daemon:
            daemon.until("armed")
            person.think("left")
            assert wait_for(lambda: daemon.moves)[0] == "left"

            stream.vanish()
            vanished_s = time.monotonic()
            assert daemon.until_told("LSL stream")["command"] == "stop"
            moves, gates = daemon.moves, len(daemon.log("gate"))
            person.think("rest")
            stream.signal = lambda n: person(n) + 100_000  # which would ring in the old filters
            time.sleep(max(0, vanished_s + 5 - time.monotonic()))
            stream.appear()
            assert daemon.until("armed")["intent"] == "rest"
            assert any("settling" in one.get("reason", "") for one in daemon.log("gate")[gates:])
            assert daemon.moves == moves

            stream.vanish()
            stream.columns += ("Trigger",)
            stream.appear()
            status = daemon.until_told("has 18 columns, but the layout unicorn has 17")
            assert status["gate"] != "armed"
            assert daemon.moves == moves


def test_a_stream_that_declares_128_hz_and_sends_256_never_drives(tmp_path):
    person = ToyPerson(128)
    person.think("left")
    with LslEmulator(person, rate_hz=128) as stream:
        stream.speed = 2
        with RunningDaemon(
            tmp_path, "--arm", source=stream.device, car="sim", safety=QUICK
        ) as daemon:
            daemon.until_told("declares 128 Hz but sends about 256 Hz")
            assert {entry["state"] for entry in daemon.log("gate")} == {"disarmed"}


def test_counter_and_timestamp_columns_and_the_order_change_no_decision(tmp_path, own_folders):
    script = toy_signal([("rest", 5), ("left", 1.5), ("right", 1.5), ("rest", 60)])
    shuffled = ("Counter", "Timestamp", *np.random.default_rng(1).permutation(UNICORN_CHANNELS))
    with ExitStack() as stack:
        daemons = []
        for number, columns in enumerate((UNICORN_CHANNELS, shuffled)):
            stream = LslEmulator(looping(script), columns, waits_for_reader=True)
            (folder := tmp_path / str(number)).mkdir()
            env = {"BCI_SOCKET": str(own_folders / f"{number}.sock")}
            daemon = RunningDaemon(
                folder, "--arm", env=env, source=stream.device, car="sim", safety=QUICK
            )
            stack.enter_context(stream)
            daemons.append(stack.enter_context(daemon))
        wait_for(lambda: all(len(daemon.log("command")) >= 4 for daemon in daemons))
        plain, mixed = (
            [(entry["t"], entry["command"]) for entry in daemon.log("command")[:4]]
            for daemon in daemons
        )
    assert [command for _, command in plain] == ["left", "stop", "right", "stop"]
    assert mixed == plain
