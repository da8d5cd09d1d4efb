"""Remakes `stored/` and `pinned/` from a checkout of the release:

PYTHONPATH=CHECKOUT python tests/released/record.py FOLDER-OF-REAL-RECORDINGS
"""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import observing
from observing import PINNED, STORED

from bci_daemon.assets import asset_path
from bci_daemon.config.schema import Settings
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.stream import Chunk
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model

PUBLIC_NAMES = {
    "model_file": "load_model",
    "config.schema": "Settings",
    "config.loading": "load_settings",
    "stream": "StreamInfo Chunk HeadsetCommand Floats Ints",
    "errors": "UserError ConfigError LateOrder DeviceError",
    "vocabulary": "REST STOP SELECT MOVES COMMANDS WORDS Paradigm command_for",
    "recordings.read": "read_recording read_recordings ReadOptions",
    "recordings.options": "ReadOptions CONDITIONS",
    "recordings.recording": "Recording Event",
    "training.train": "train_model",
    "training.options": "TrainOptions AUTO Progress",
    "pipeline.pipeline": "Pipeline.for_replay Pipeline.push Decision",
}
SCHEMA = Settings.model_json_schema()
OCCIPITAL = ("Oz", "O1", "O2", "PO3", "POz", "PO7", "PO8", "PO4")
TEXTS = ("sim", "cortex", "unicorn:/dev/rfcomm0", "brainflow:synthetic", "lsl:EEG", "replay:a.edf")
TEXTS += ("serial:/dev/ttyACM0", "wss://localhost:6868", "::1", "localhost", "p01")


def succeed(command_line):
    status, printed = observing.run(command_line)
    assert status == 0, command_line
    return printed


def pin(name, facts):
    """One entry a line."""
    lines = (f"{json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in facts.items())
    (PINNED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


@contextlib.contextmanager
def as_user_in(folder):
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(folder):
        os.environ.update(
            XDG_DATA_HOME=str(folder / "data"),
            XDG_STATE_HOME=str(folder / "state"),
            XDG_CACHE_HOME=scratch,
            BCI_SOCKET=f"{scratch}/control.sock",
        )
        yield Path(scratch)


def store(scratch):
    """Returns what the commands that wrote the files printed as JSON."""
    shutil.copy(asset_path("models/demo.onnx"), "words.onnx")
    shutil.copytree(asset_path("config"), "examples")
    succeed("init --source sim --car sim --model words.onnx")
    (scratch / "short.yaml").write_text("calibration: {cue_s: 4, rest_s: 3}")
    calibrated = succeed(
        "calibrate --person p01 --consent --source sim --fast --paradigm eyes-closed --trials 6 "
        f"--config {scratch}/short.yaml --json"
    )
    words = ["forward", "left", "right", "backward"]
    drive = simulate_recording(SimulatedPerson(seed=7), words, 1, cue_s=3, rest_s=3, lead_in_s=8)
    with Recorder(Person.named("p01"), drive.info, "drive") as recorder:
        recorder.gate("armed")
        recorder.samples(Chunk(drive.samples_uv))
        recorder.decision(intent="rest", command="stop")
    lights_hz = {"left": 13.0, "forward": 17.0, "right": 21.0}
    looker = SimulatedPerson("ssvep", 1, OCCIPITAL, 256, lights_hz, strength=0.5)
    looking = simulate_recording(looker, list(lights_hz), 8)
    train_model([looking], Path("flicker.onnx"), TrainOptions("ssvep", flicker_hz=lights_hz))

    with subprocess.Popen([sys.executable, "-m", "bci_daemon", "run"]) as daemon:
        while "left" not in (status := observing.run("status --json")[1]).partition("warnings")[0]:
            time.sleep(0.5)
        succeed("stop")
        daemon.terminate()
    return {"calibrate": calibrated, "status": status}


def resolved(node):
    return SCHEMA["$defs"][node["$ref"].rpartition("/")[2]] if "$ref" in node else node


def examples(node):
    node = resolved(node)
    for other in node.get("anyOf", ()):
        yield from examples(other)
    yield from node.get("enum", ())
    yield from (node[end] for end in ("const", "minimum", "maximum") if end in node)
    yield from (node[end] + 0.001 for end in ["exclusiveMinimum"] if end in node)
    yield from (node[end] - 0.001 for end in ["exclusiveMaximum"] if end in node)
    match node.get("type"):
        case "null":
            yield None
        case "boolean":
            yield from (False, True)
        case "string" if "enum" not in node:
            yield from TEXTS
        case "array":
            yield from ([item] for item in examples(node["items"]))
        case "object":
            for value in examples(node["additionalProperties"]):
                yield from ({"left": value}, {"word": value})


def allowed_values():
    """For each key: its default, each of its choices and the ends of its range."""
    for key, default in observing.config_defaults().items():
        node = SCHEMA
        for part in key.split("."):
            node = resolved(node)["properties"][part]
        allowed = [value for value in examples(node) if observing.accepts(key, value)]
        if set(TEXTS) <= set(map(str, allowed)):  # any text will do
            allowed = [value for value in allowed if value not in TEXTS[:-1]]
        yield key, {"default": default, "allowed": allowed}


def record(data):
    for folder in (STORED, PINNED):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
    with as_user_in(STORED) as scratch:
        printed = store(scratch)
    runs = {}
    for line in observing.COMMAND_LINES:
        with tempfile.TemporaryDirectory() as copy:
            shutil.copytree(STORED, copy, dirs_exist_ok=True)
            with as_user_in(Path(copy)):
                status, output = observing.run(line)
        keys = observing.json_keys(output) if "--json" in line else []
        runs[line] = {"status": status, "keys": keys}
    pin("runs", runs)
    pin("json", {command: observing.json_keys(text) for command, text in printed.items()})
    pin("flags", observing.flags())
    pin("config", dict(allowed_values()))
    names = [f"{module}:{name}" for module, text in PUBLIC_NAMES.items() for name in text.split()]
    pin("python", {name: observing.parameters(name) for name in names})
    paths = observing.SITTING, observing.DRIVE
    pin("recordings", {path: observing.contents(path) for path in paths})
    pin("decisions", {name: observing.decisions(name, data) for name in observing.REPLAYS})


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
