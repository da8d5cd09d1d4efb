import json
import signal
import subprocess

import pytest

from bci_daemon.model_file import load_model
from bci_daemon.recordings.people import Person
from bci_daemon.sources.person import SimulatedPerson
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.people import stored
from tests.support.terminal import Terminal
from tests.support.unicorn import UnicornEmulator


@pytest.fixture
def calibrate(bci, tmp_path):
    return lambda *flags: bci("calibrate", *flags, stdin=subprocess.DEVNULL, cwd=tmp_path)


def test_two_sittings_make_one_fit_model_first_alone_and_then_in_a_daemon(calibrate, tmp_path):
    flags = ["--person", "p01", "--paradigm", "ssvep", "--trials", 4]
    alone = calibrate(*flags, "--source", "sim", "--fast", "--consent", "--out", "m.onnx", "--json")
    assert alone.returncode == 0, alone.stderr
    result, card = json.loads(alone.stdout), load_model(tmp_path / "m.onnx").card
    assert (result["sittings"], result["simulated"], card.simulated) == (1, True, True)
    assert card.flicker_hz == {"left": 15, "right": 12, "forward": 8.571}

    with Console() as console:
        joined = calibrate(*flags)
        model = console.status()["model"]
    assert joined.returncode == 0, joined.stderr
    assert "Trained on 2 sittings of simulated EEG" in joined.stdout
    assert f"Model: {model['path']}\np01 drives with it from now on" in joined.stdout
    assert (model["fit"], model["paradigm"]) == (True, "ssvep")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "No source is set"),
        ("--source sim", "Nothing is recorded without consent"),
        ("--source sim --consent --preset areg", "default, ladder, areeg, nieto or takes"),
        ("--source sim --consent --out {folder}/notes.csv/m.onnx", "Cannot write the model"),
        ("--source sim --consent --out {folder}/notes.csv", "is no .onnx file"),
        ("--source sim --consent --person ../p01", "will not do"),
        ("--source unicorn:{folder}/absent --fast", "Only a simulated person can hurry"),
        ("--source unicorn:{folder}/absent --consent", "Nobody is named"),
        (
            "--source unicorn:{folder}/absent --person p01 --paradigm ssvep",
            "A terminal cannot flicker",
        ),
        ("--source unicorn:{folder}/absent --person p01 --preset takes", "needs key presses"),
    ],
)
def test_a_mistake_gets_one_message_and_stores_nothing(calibrate, own_folders, flags, cause):
    (own_folders / "notes.csv").touch()
    refused = calibrate(*flags.format(folder=own_folders).split())
    assert refused.returncode and refused.stdout == ""
    assert cause in refused.stderr and "Traceback" not in refused.stderr
    assert not list(own_folders.glob("data_home/*"))


def test_a_terminal_asks_for_consent_and_shows_a_headsets_trouble(tmp_path):
    person, flat = SimulatedPerson(), [1]

    def with_flat_c3(n_samples):
        samples_uv = person.generate(n_samples)
        samples_uv[flat] = 0
        return samples_uv

    with (
        UnicornEmulator(tmp_path, with_flat_c3) as headset,
        Terminal("calibrate", "--source", headset.device, "--person", "p01") as terminal,
    ):
        terminal.expect("Does p01 agree?")
        assert not Person.named("p01").has_consented
        terminal.type("y\n")
        terminal.expect("Press Enter when ready.")
        terminal.type("\n")
        terminal.expect("C3 flat")
        terminal.expect("touches the skin")
        terminal.type("p")
        terminal.expect("Paused")
        terminal.process.send_signal(signal.SIGINT)
        terminal.expect("ended before there was a model")
        assert terminal.status() == 1
    assert Person.named("p01").has_consented


def test_a_sitting_outlives_a_lost_terminal_and_is_taken_up_again():
    with Console() as console:
        with Terminal("calibrate", "--consent", "--language", "ar", "--trials", 50) as terminal:
            terminal.expect("شمال (left)")
            terminal.expect("1 of 200 trials")
        console.source.hurries = False
        wait_for(lambda: console.order("watch")["stage"] == "paused")
        console.source.hurries = True
        kept = console.order("watch")["kept"]
        with Terminal("calibrate") as terminal:
            terminal.expect("Taking up the paused sitting of sim")
            terminal.expect(f"{kept + 1} of 200 trials")
            terminal.type("q")
            assert terminal.status() == 1
        assert "calibrating" not in console.status()["reason"]
    assert len(Person.named("sim").recordings()) == 1


def test_without_a_name_a_sitting_is_of_the_chosen_driver_not_the_configs(bci, tmp_path):
    stored("p02")
    config = f"source: unicorn:{tmp_path}/absent\nrecording: {{person: p01}}\n"
    (tmp_path / "bci.yaml").write_text(config)
    assert bci("use", "p02").returncode == 0
    with Terminal("calibrate", "--config", tmp_path / "bci.yaml") as terminal:
        terminal.expect("Calibrating p02")
