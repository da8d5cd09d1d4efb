"""Describes the product from outside. The same code runs on the release and on the present."""

import contextlib
import hashlib
import io
import json
import shlex
import sys
from dataclasses import is_dataclass
from enum import EnumType
from importlib import import_module
from inspect import signature
from operator import attrgetter
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import typer

from bci_daemon.cli import main
from bci_daemon.cli.app import build_app
from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.read import read_recording
from bci_daemon.stream import Chunk

STORED = Path(__file__).with_name("stored")
PINNED = Path(__file__).with_name("pinned")

SITTING = "data/bci/people/p01/calibration"
DRIVE = "data/bci/people/p01/drive"
EYES_MODEL = "data/bci/people/p01/models/*.onnx"

# Command lines that need no daemon. Each runs in a fresh copy of STORED.
COMMAND_LINES = (
    "--version",
    "no-such-command",
    "inspect",
    "inspect absent.edf",
    f"inspect {SITTING} --rate fast",
    f"inspect {SITTING} --unit furlongs",
    f"inspect {SITTING} --channels Fp9",
    f"inspect {SITTING} --json",
    f"inspect {SITTING} {DRIVE}",
    "inspect data/bci/people --json",
    f"replay {DRIVE} --model words.onnx --json",
    f"replay {DRIVE} --model absent.onnx",
    f"replay {DRIVE} --model bci.yaml",
    f"replay {DRIVE} --model words.onnx --vote loudest",
    f"train {SITTING} --out new.onnx --json",
    f"train {SITTING} --out new.onnx --method guessing",
    f"train {SITTING} --out bci.yaml",
    f"compare {SITTING} --methods riemann --jobs 1 --json",
    f"compare {SITTING} --methods guessing",
    f"report {SITTING} --out bci.yaml",
    "export --out exported",
    "export --out exported --person p01",
    "export --out exported --person p02",
    "consent p01",
    "consent p02",
    "consent p02 --yes",
    "forget p01 --yes",
    "forget p02 --yes",
    "status",
    "arm",
    "reset",
    "init --source sim --car sim",
    "init --source sim --car sim --config new.yaml",
    "doctor --config absent.yaml",
    "calibrate --source sim --preset unheard-of",
)

# Name: (model in STORED, recording, whether that is among the real ones, the Decision's field).
# A switch is pinned by its vote, since the timing of the offers is not promised.
REPLAYS = {
    "simulated words": ("words.onnx", DRIVE, False, "command"),
    "simulated eyes": (EYES_MODEL, SITTING, False, "intent"),
    "real eyes": (EYES_MODEL, "eyes/s042/calibration", True, "intent"),
    "real flicker": ("flicker.onnx", "ssvep/s003/drive", True, "intent"),
}


def pinned(name):
    return json.loads((PINNED / f"{name}.json").read_text())


def flags(command=None, name="bci"):
    """Every command, as `bci train`, and every flag and argument, as `bci train: --out`."""
    command = command or typer.main.get_command(build_app())
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    found = {name: None}
    for one in command.params:
        is_argument = one in arguments
        for flag in [arguments.index(one) + 1] if is_argument else one.opts + one.secondary_opts:
            found[f"{name}: {flag}"] = _parameter(one)
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= flags(subcommand, f"{name} {word}")
    return found


def _parameter(parameter):
    kind = parameter.type_descriptor.annotation
    choices = (
        kind
        if isinstance(kind, EnumType)
        else get_args(kind)
        if get_origin(kind) is Literal
        else ()
    )
    return {
        "required": parameter.required,
        "takes_value": not getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
        "choices": [str(choice) for choice in choices],
    }


def config_defaults():
    return dict(_flattened(Settings().model_dump(mode="json")))


def _flattened(section, prefix=""):
    for key, value in section.items():
        if isinstance(value, dict) and value and key != "actions":
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def accepts(key, value):
    for part in reversed(key.split(".")):
        value = {part: value}
    try:
        Settings.model_validate(value)
    except ValueError:
        return False
    return True


def run(command_line):
    """The exit status and the output. It runs in this process, which saves a second each time."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["bci", *shlex.split(command_line)]),
        mock.patch.object(sys, "stdin", io.StringIO()),
        contextlib.redirect_stdout(printed),
    ):
        try:
            main()
        except SystemExit as ending:
            return ending.code or 0, printed.getvalue()
    return 0, printed.getvalue()


def json_keys(printed):
    """Such as `events[].onset: number`, for one JSON document or for one on each line."""
    try:
        documents = [json.loads(printed)]
    except ValueError:
        documents = map(json.loads, printed.splitlines())
    return sorted({key for document in documents for key in _keys(document, "")})


def _keys(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            yield f"{path}.{key}".lstrip(".")
            yield from _keys(inner, f"{path}.{key}".lstrip("."))
    elif isinstance(value, list):
        for inner in value:
            yield from _keys(inner, f"{path}[]")
    elif value is not None:
        yield f"{path}: {({str: 'text', bool: 'boolean'}).get(type(value), 'number')}"


def parameters(name):
    """Whether each is required, for a function or a dataclass named as `stream:Chunk`."""
    module, _, attribute = name.partition(":")
    thing = attrgetter(attribute)(import_module(f"bci_daemon.{module}"))
    if not (hasattr(thing, "__code__") or is_dataclass(thing)):
        return None
    return {key: one.default is one.empty for key, one in signature(thing).parameters.items()}


def contents(path):
    recording = read_recording(STORED / path)
    return {
        "rate_hz": recording.rate_hz,
        "channels": list(recording.channels),
        "samples": hashlib.sha256(recording.samples_uv.astype("<f4").tobytes()).hexdigest(),
        "events": [[one.onset_s, one.duration_s, one.label] for one in recording.events],
        "person": recording.person,
        "simulated": recording.simulated,
        "metadata": dict(recording.metadata),
    }


def decisions(replay, data=None):
    """The time and value of each change to a word or a move."""
    model, path, is_real, field = REPLAYS[replay]
    (model_path,) = STORED.glob(model)
    recording = read_recording((data if is_real else STORED) / path)
    pipeline = Pipeline.for_replay(load_model(model_path), Settings(), recording.info)
    changes, before = [], None
    for decision in pipeline.push(Chunk(recording.samples_uv)):
        value = getattr(decision, field)
        if value != before and value not in ("rest", "stop"):
            changes.append([round(decision.t_s, 2), value])
        before = value
    return changes
