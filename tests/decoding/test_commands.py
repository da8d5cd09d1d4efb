"""`bci train` and `bci replay`, as a user runs them."""

import json

import pytest

from tests.support.files import write_edf
from tests.support.models import calibration

FIGURES = {"hit_percent", "unwanted_per_min", "astray_percent", "latency_s"}


def json_lines(done):
    assert done.returncode == 0, done.stderr
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_train_then_replay(bci, tmp_path):
    first = write_edf(calibration("motor-imagery", trials=5), tmp_path / "first.edf")
    later = calibration("motor-imagery", seed=1, trials=1)
    model = tmp_path / "new folder/model.onnx"
    (result,) = json_lines(
        bci("train", first, "--paradigm", "motor-imagery", "--out", model, "--json")
    )
    assert result.keys() >= {"fit", "p_value", "balanced_accuracy", "chance", *FIGURES}
    assert result["fit"]
    assert result["chance"] == pytest.approx(1 / 3, abs=1e-3)
    assert model.stat().st_mode & 0o077 == 0

    replay = ("replay", write_edf(later, tmp_path / "later.edf"), "--model", model, "--json")
    lines = json_lines(bci(*replay))
    assert {frozenset(line) for line in lines} == {
        frozenset(("t", *keys))
        for keys in (["intent"], ["command"], ["gate", "reason", "reason_kind"])
    }
    votes = [line for line in lines if line.get("intent", "rest") != "rest"]
    assert [vote["intent"] for vote in votes] == [event.label for event in later.events[::2]]

    calmer = json_lines(bci(*replay, "--unwanted-per-min", "0.05"))
    assert next(line["t"] for line in calmer if "intent" in line) > votes[0]["t"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("train a.edf --out m.onnx --flicker left", "left=13"),
        ("train a.edf --out m.onnx --method rieman", "Did you mean riemann"),
        ("train a.edf --out m.onnx --unwanted-per-min 0", "unwanted_per_min"),
        ("replay a.edf --model absent.onnx", "Cannot read the model"),
    ],
)
def test_a_mistake_gets_one_message(bci, tmp_path, arguments, message):
    done = bci(*arguments.split(), cwd=tmp_path)
    assert done.returncode
    assert message in done.stderr
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)


def test_a_strong_performer_is_fit_and_drives(bci, data, tmp_path):
    person, model = data / "imagery-4/s042", tmp_path / "s042.onnx"
    done = bci("train", person / "calibration", "--paradigm", "motor-imagery", "--out", model)
    assert done.stdout.startswith("The model is fit"), done.stderr
    done = bci("replay", person / "drive/run14.edf", "--model", model)
    assert float(done.stderr.split("the model hit ")[1].split()[0]) > 50
