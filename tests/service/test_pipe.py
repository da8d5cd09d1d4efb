"""`bci pipe`, as a simulator would use it."""

import io
import json
import subprocess
import sys
from itertools import groupby, pairwise

import pytest

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.service.pipe import LONGEST_LINE_BYTES, answer_lines
from bci_daemon.stream import Chunk
from tests.support.toy import INFO, toy_model, toy_model_bytes, toy_signal

MODEL = toy_model()
GUIDED = Settings(steering={"mode": "guided"})
SCRIPT = [("rest", 6), ("left", 2), ("rest", 4)]
HEADER = {"rate_hz": 250, "channels": INFO.channels, "sonars": True}
SAMPLES = {"samples_uv": [[1.0]] * 8}


def lines_of(rate_hz=250, ranges_m=None):
    samples_uv = toy_signal(SCRIPT, rate_hz=rate_hz)
    ends = [round(tick * rate_hz / 10) for tick in range(121)]
    yield HEADER | {"rate_hz": rate_hz, "sonars": bool(ranges_m)}
    for start, end in pairwise(ends):
        yield {"samples_uv": samples_uv[:, start:end].tolist(), "ranges_m": ranges_m}


def answers_to(lines, settings=GUIDED):
    text = b"\n".join(x if isinstance(x, bytes) else json.dumps(x).encode() for x in lines)
    return [json.loads(line) for line in answer_lines(io.BytesIO(text), MODEL, settings)]


def test_the_command_is_guided_and_answers_each_line_before_it_gets_the_next(tmp_path):
    (tmp_path / "toy.onnx").write_bytes(toy_model_bytes(fit=False))
    command = [sys.executable, "-m", "bci_daemon", "pipe", "--model", tmp_path / "toy.onnx"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    header, *lines = lines_of(ranges_m={"front": 0.3, "left": None, "right": 0.25})
    with subprocess.Popen(command, text=True, **pipes) as product:
        print(json.dumps(header), file=product.stdin)
        for line in lines[:60]:
            print(json.dumps(line), file=product.stdin, flush=True)
            answer = json.loads(product.stdout.readline())
        out, errors = product.communicate("oops\n")
    assert {"t": 6.0, "gate": "armed", "parked": False, "wheels": [0, 0]}.items() <= answer.items()
    assert answer["menu"][0] == {"name": "left", "turn_deg": 90, "travel_m": 3, "think": "left"}
    assert not {"forward", "right"} & {item["name"] for item in answer["menu"]}
    assert (product.returncode, out) == (1, "")
    assert "the model is not fit" in errors
    assert "Line 62: invalid JSON" in errors


@pytest.mark.parametrize("settings", [GUIDED, Settings()], ids=["guided", "step"])
def test_it_steers_as_the_pipeline_does(settings):
    decisions = Pipeline.for_replay(MODEL, settings, INFO).push(Chunk(toy_signal(SCRIPT)))
    answers = answers_to(lines_of(), settings)
    assert [(a["intent"], *a["wheels"]) for a in answers] == [
        (d.intent, *d.wheels) for d in decisions
    ]
    assert any(any(answer["wheels"]) for answer in answers)


@pytest.mark.parametrize("rate_hz", [128, 250, 256])
@pytest.mark.parametrize("turn_s", [0.6, 0.9, 1.2])
def test_a_turn_lasts_its_time_at_any_rate(rate_hz, turn_s):
    settings = Settings(steering={"mode": "guided", "turn_s": turn_s})
    wheels = [answer["wheels"] for answer in answers_to(lines_of(rate_hz), settings)]
    turns = [len(list(run)) for pair, run in groupby(wheels) if pair == [-0.5, 0.5]]
    assert turns == [round(turn_s * 10 * 60 / 90)]


def test_a_choice_is_told_once_however_the_lines_are_cut():
    header, *lines = lines_of(256)
    assert [a["chosen"] for a in answers_to([header, *lines]) if a["chosen"]] == ["left"]
    whole = {"samples_uv": toy_signal(SCRIPT).tolist()}
    assert answers_to([HEADER, whole])[0]["chosen"] == "left"


def test_a_line_without_samples_moves_nothing():
    header, *lines = lines_of()
    nothing = {"samples_uv": [[]] * 8}
    answers = answers_to([header, *(each for line in lines for each in (line, nothing))])
    assert answers[0]["reason_kind"] == "settling"
    assert any(any(answer["wheels"]) for answer in answers[::2])
    assert not any(any(answer["wheels"]) for answer in answers[1::2])


def test_lost_values_stop_the_car_and_odd_but_clear_lines_are_read():
    lines = [b"\xef\xbb\xbf" + json.dumps(HEADER).encode() + b"\r", b"", {"samples_uv": [[]] * 8}]
    lines += [{"samples_uv": [[None, float("nan"), *range(23)]] * 8, "note": "unknown keys pass"}]
    empty, lost = answers_to(lines)
    assert (empty["t"], empty["wheels"]) == (0, [0, 0])
    assert (lost["gate"], lost["wheels"]) == ("holding", [0, 0])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([SAMPLES], "Line 1, rate_hz: field required. The first line looks like"),
        ([HEADER | {"rate_hz": 0}], "Line 1, rate_hz: input should be greater"),
        ([HEADER | {"sonars": "no"}], "Line 1, sonars: input should be a valid boolean"),
        ([HEADER | {"channels": ["Fz"]}], "no channel"),
        ([HEADER, b"\xff\xfe"], "Line 2: invalid JSON"),
        ([HEADER, b"[" * 100_000], "Line 2: invalid JSON"),
        ([HEADER, [1]], "Line 2: input should be an object. Each later line looks like"),
        ([HEADER, {"samples_uv": [["1"]] * 8}], "Line 2, samples_uv.0.0: input should be a valid"),
        ([HEADER, {"samples_uv": [[1] * 8] * 25}], "there are 25 rows. Send one row for each of"),
        ([HEADER, {"samples_uv": [[1]] * 7 + [[]]}], "rows of unequal length"),
        ([HEADER, SAMPLES | {"ranges_m": {"rear": 1}}], "ranges_m.rear: input should be 'front'"),
        ([HEADER, SAMPLES | {"ranges_m": {"left": -1}}], "ranges_m.left: input should be greater"),
        ([HEADER, b" " * (LONGEST_LINE_BYTES + 1)], "Line 2 is longer than 16 MB"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_bad_line_is_named_with_its_cure(lines, message):
    with pytest.raises(UserError, match=message):
        answers_to(lines)
