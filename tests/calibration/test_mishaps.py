"""Bad electrodes, broken streams, restarts and kills in mid-sitting."""

import asyncio
import signal
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.calibration.trainer import train
from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.model_file import load_model
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.stream import Chunk
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.people import traces_of
from tests.support.sitting import EYES, acting, ended, present, sit, start


def closures_in(recording):
    return [event for event in recording.events if event.label == "select"]


@pytest.mark.usefixtures("trains_here")
def test_a_sitting_goes_on_without_an_electrode_that_fails_and_its_model_lacks_it():
    with Console() as console:
        start(console, EYES | {"trials": 5})
        present(console, lambda view: view["kept"] == 2)
        assert console.order("leave-out")["bad_electrodes"] == []
        console.source.flat = {"C3"}
        assert present(console, lambda view: view["bad_electrodes"])["bad_electrodes"] == ["C3"]
        console.order("leave-out")
        view = present(console, ended)
        assert console.status()["headset"]["faults"] == {}
    assert (view["kept"], view["result"]["sittings"], view["result"]["left_out"]) == (5, 1, ["C3"])
    assert "C3" not in load_model(Path(view["result"]["model"])).card.signal.channels


def test_many_bad_electrodes_are_not_offered_for_leaving_out():
    with Console() as console:
        console.source.flat = {"C3", "C4", "Oz"}
        start(console)
        wait_for(lambda: console.service.sitting)
        later_s = console.source.clock() + 20
        wait_for(lambda: console.source.clock() > later_s)
        assert console.order("leave-out")["bad_electrodes"] == []
        assert console.order("watch")["stage"] == "checking"


def test_the_trainer_judges_the_signal_by_the_daemons_settings(tmp_path):
    """Hum is no fault by default, so only the limit that is given here can refuse it."""
    made = simulate_recording(SimulatedPerson("eyes-closed"), ["select"], 4)
    hum_uv = 300 * np.sin(2 * np.pi * 50 * np.arange(made.samples_uv.shape[1]) / made.rate_hz)
    person = Person.named("p01")
    person.note_consent()
    with Recorder(person, made.info, "calibration") as recorder:
        recorder.samples(Chunk(made.samples_uv + hum_uv))
        for cue in made.events:
            recorder.cue(cue.label, cue.onset_s, cue.duration_s)
    strict = Settings(signal={"max_hum_uv": 100})
    with pytest.raises(UserError, match=r"Training failed: .*mains hum"):
        asyncio.run(train([recorder.path], tmp_path / "m.onnx", strict, {}))


@pytest.mark.parametrize("mishap", ["leap", "stall"])
def test_a_trial_with_a_hole_is_dropped_and_counted_however_early_the_hole(mishap):
    """An inlet that overflows in a stall gives its whole buffer at once, after a leap."""
    with Console() as console:
        source, read, pending, lost_s, given = console.source, console.source.read, [], [0.0], []

        async def stamped():
            chunk, sitting = await read(), console.service.sitting
            if pending and sitting.phase.action and not sitting.awaits_screen:
                lost_s[0] += pending.pop()
                if mishap == "stall":  # longer than the cue, which must not end inside it
                    chunk = replace(chunk, samples_uv=source.person.generate(6 * 250))
            count = chunk.samples_uv.shape[1]
            stamps_s = lost_s[0] + (sum(given) + np.arange(count)) / 250
            given.append(count)
            return replace(chunk, timestamps_s=stamps_s)

        source.read = stamped
        start(console)
        present(console, acting)
        pending.append(45.0)
        view = present(console, lambda view: view["spoiled"] or view["kept"])
        assert (view["kept"], view["spoiled"]) == (0, 1)
        present(console, lambda view: view["kept"] == 3)
        console.order("abandon")
    recording = read_recording(*Person.named("p01").recordings())
    assert len(closures_in(recording)) == 3
    assert recording.duration_s < 45 + 20, "what was lost is not filled in"
    for cue in closures_in(recording):
        assert not any(0 < at / 250 - cue.onset_s < cue.duration_s for at in recording.breaks)


@pytest.mark.usefixtures("trains_here")
def test_a_sitting_is_resumed_after_a_restart_and_counts_as_one():
    with Console() as console:
        start(console, EYES | {"trials": 5})
        present(console, lambda view: view["kept"] == 3)
    with Console() as console:
        (offer,) = console.order("overview")["unfinished"]
        assert (offer["person"], offer["kept"], offer["planned"]) == ("p01", 3, 5)
        assert console.order("preview", person="p01", goal="resume")["trials"] == 2
        result = sit(console, {}, goal="resume")
        assert console.order("overview")["unfinished"] == []
    assert (result["paradigm"], result["sittings"]) == ("eyes-closed", 1)
    assert sum(result["confusion"][1]) == 5


def test_the_trainer_does_not_outlive_a_killed_command(tmp_path):
    flags = "--source sim --consent --fast --paradigm eyes-closed --trials 4 --out m.onnx"
    command = [sys.executable, "-m", "bci_daemon", "calibrate", *flags.split()]
    quiet = {"stdin": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=tmp_path, **quiet) as process:
        children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
        trainer = Path("/proc", wait_for(children.read_text).strip())
        wait_for(lambda: len([*trainer.glob("task/*")]) > 1)  # it has read its request
        process.send_signal(signal.SIGKILL)

    def has_ended():
        try:
            return not (trainer / "cmdline").read_bytes()
        except OSError:
            return True

    wait_for(has_ended)
    assert not (tmp_path / "m.onnx").exists()


def test_forgetting_in_mid_sitting_does_not_say_that_the_trials_are_kept():
    with Console() as console:
        start(console, EYES | {"trials": 50})
        present(console, lambda view: view["kept"] == 1)
        console.run(console.service.people({"action": "forget", "person": "p01"}))
        view = console.order("watch")
    assert (view["stage"], view["failure"]["cure"]) == ("idle", "Nothing of it will be kept.")
    assert traces_of("p01") == []


def test_a_sitting_whose_recording_has_gone_does_not_say_that_it_is_kept():
    """As when `bci forget` runs beside a `bci calibrate` that has no daemon."""
    with Console() as console:
        start(console, EYES | {"trials": 50})
        present(console, lambda view: view["kept"] == 1)
        Person.named("p01").recordings()[0].unlink()
        view = present(console, ended)
    assert view["failure"]["cure"] == "Unless its person was forgotten, calibrate again."


def test_a_training_whose_recording_has_gone_does_not_say_that_it_is_kept(tmp_path):
    with pytest.raises(UserError, match="recording was removed meanwhile"):
        asyncio.run(train([tmp_path / "gone.xdf"], tmp_path / "m.onnx", Settings(), {}))
