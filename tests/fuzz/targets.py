"""The parsers that we wrote, each with sound samples, a way to damage them and what must hold."""

import json
import math
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import count
from typing import NamedTuple

import numpy as np
import onnx

from bci_daemon.assets import asset_path
from bci_daemon.car import frames
from bci_daemon.car.conversation import Conversation
from bci_daemon.config.loading import load_settings
from bci_daemon.config.schema import CarSettings, CortexSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.decoding.card import METADATA_KEY
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings import xdf_writing
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.summary import summarise
from bci_daemon.sources.base import ContactReport
from bci_daemon.sources.cortex.connection import explaining
from bci_daemon.sources.cortex.source import CortexSource
from bci_daemon.sources.timing import Lateness
from bci_daemon.sources.unicorn import FrameFinder
from bci_daemon.stream import Chunk
from tests.support import files, unicorn
from tests.support.toy import INFO, toy_signal

NUMBERS = b"0 -1 1 2 0.001 1e-320 1e9 1e38 1e308 -1e308 99999999 nan inf NaN -0".split()
NUMBERS += [b"9" * 400, b"9" * 5000, "²".encode(), "٣".encode()]
SIGNS = [
    *(bytes([sign]) for sign in b"\0\n\r\t ,;:\"'[]{}()&*!%#-.\\\x14\x15\xff"),
    b"\xef\xbb\xbf",
]
SIGNS += [b'"\\Uaaaaaaaa"', b'"\\ud800"', b"~nobody/", b"null", b"\x04\xff\xff\xff\x7f", b"\x08"]
VALUES = [None, True, "", "rest", "\ud800", [], {}, [[]], 0, -1, -1000, 0.001, 1e6, 1e9, 1e308]
VALUES += [10**400, math.nan, math.inf]
# What a reader's last resort would quote, had one of our own lines failed.
OUR_FAULTS = (LookupError, TypeError, AttributeError, ArithmeticError, AssertionError)


class Target(NamedTuple):
    samples: Callable  # of a scratch folder
    damage: Callable  # of bytes and a Random
    parse: Callable  # of bytes and a scratch folder


def damage_bytes(content, rng):
    """Half of the damage falls on the start, where the headers are."""
    at = rng.randrange(min(len(content), rng.choice((1500, len(content)))) + 1)
    before, after, length = content[:at], content[at:], rng.choice((1, 1, 4, 8, 200))
    match rng.randrange(8):
        case 0:
            return before + rng.randbytes(length) + after[length:]
        case 1:
            return before + after[length:]
        case 2:
            return before
        case 3:
            return before + after[:length] * rng.choice((2, 30, 3000)) + after
        case 4:
            return before + rng.choice(SIGNS) * rng.choice((1, 1, 1, 30_000)) + after
        case 5:
            sign = rng.choice(SIGNS)
            return before + sign + after[len(sign) :]
    number, keeps_length = rng.choice(NUMBERS), rng.random() < 0.5

    def other(found):
        return number.ljust(len(found[0]))[: len(found[0])] if keeps_length else number

    return before + re.sub(rb"-?[\d.]+ {0,7}", other, after, count=rng.choice((1, 1, 1, 50)))


def damage_json(content, rng):
    def damaged(value):
        if not (isinstance(value, dict | list) and value) or rng.random() < 0.05:
            return (
                value * 300
                if isinstance(value, list) and rng.random() < 0.3
                else rng.choice(VALUES)
            )
        key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
        if rng.random() < 0.05:
            del value[key]
        else:
            value[key] = damaged(value[key])
        return value

    return content if len(content) > 500_000 else json.dumps(damaged(json.loads(content))).encode()


NOISE = files.noise_recording(2, rate_hz=100, events=[(0.2, 0.5, "left"), (1, 0.5, "rest")])
ROWS = dict(zip(NOISE.channels[:3], NOISE.samples_uv, strict=False))
INDICES = np.arange(200)


def tables(folder):
    path = folder / "sample.csv"
    timed = {"time": INDICES / 100, **ROWS, "label": files.labels_by_sample(NOISE)}
    listed = [np.where(INDICES == 50, cell, "") for cell in ("7:8", "0.5:0.5", "0:1")]
    openvibe = {"Time:100Hz": INDICES / 100, "Epoch": INDICES // 32, **ROWS}
    openvibe |= dict(zip(("Event Id", "Event Date", "Event Duration"), listed, strict=True))
    brainflow = [INDICES, *NOISE.samples_uv[:4], 1.7e9 + INDICES / 256, INDICES == 9]
    unnamed = {str(at): column for at, column in enumerate(brainflow)}
    openbci = "%OpenBCI\n%Sample Rate = 256"
    writers = (
        partial(files.write_table, path, timed),
        partial(files.write_table, path, openvibe, separator=";"),
        partial(files.write_table, path, unnamed, separator="\t", heading=False),
        partial(files.write_table, path, unnamed, title=openbci, heading=False),
        partial(files.write_unicorn_csv, NOISE, path),
        partial(files.write_emotiv_csv, replace(NOISE, events=()), path),
    )
    return [write().read_bytes() for write in writers]


def event_files(folder):
    files.write_edf(NOISE, folder / "take.edf")
    return [b"onset\tduration\ttrial_type\n0.2\t0.5\tleft\n1\tn/a\trest\n"]


def parse_events(content, folder):
    (folder / "take_events.tsv").write_bytes(content)
    parse_recording("take.edf", (folder / "take.edf").read_bytes(), folder)


def edf_files(folder):
    marked = ROWS | {
        "Status": 3 * (INDICES == 50),
        "COUNTER": INDICES,
        "MarkerIndex": INDICES // 199,
    }
    paths = (
        files.write_edf(NOISE, folder / "1.edf"),
        files.write_plain_edf(folder / "2.bdf", marked, 100),
        files.write_plain_edf(folder / "3.edf", ROWS, 100, None, [0, 9], [(0.5, 1, "left")]),
    )
    return [path.read_bytes() for path in paths]


def xdf_files(folder):
    ours = xdf_writing.header(NOISE.info, "p01", {"paradigm": "inner-speech", "manner": "inner"})
    ours += xdf_writing.samples(0, NOISE.samples_uv[:, :20])
    ours += xdf_writing.texts(xdf_writing.Stream.CUES, 0.05, "left", "0.1")
    ours += xdf_writing.texts(xdf_writing.Stream.LOG, 0.1, '{"kind":"gap"}')
    return [ours, files.write_lab_xdf(NOISE, folder / "sample.xdf").read_bytes()]


def parse_recording(name, content, folder):
    (folder / name).write_bytes(content)
    try:
        recording = read_recording(folder / name)
    except UserError as error:
        assert "memory" not in error.cause and len(str(error)) < 3000, str(error)
        if isinstance(error.__cause__, OUR_FAULTS):
            raise error.__cause__ from None
        raise
    json.dumps(summarise([recording]), allow_nan=False)
    assert all(0 < index < recording.samples_uv.shape[1] for index in recording.breaks)
    for event in recording.events:
        assert 0 <= event.onset_s <= event.onset_s + event.duration_s <= recording.duration_s + 1e-5


def configs(_):
    every_key = json.dumps(Settings().model_dump(mode="json"), indent=1).encode()
    return [every_key, *(path.read_bytes() for path in asset_path("config").glob("*.yaml"))]


def parse_config(content, folder):
    (folder / "bci.yaml").write_bytes(content)
    try:
        load_settings(folder / "bci.yaml").model_dump_json().encode()
    except UserError as error:
        assert len(str(error).encode()) < 3000, str(error)
        raise


@cache
def demo_model():
    return onnx.load(asset_path("models/demo.onnx"))


def cards(_):
    return [one.value.encode() for one in demo_model().metadata_props if one.key == METADATA_KEY]


def parse_card(content, _):
    """A card that is accepted must also drive."""
    onnx.helper.set_model_props(demo_model(), {METADATA_KEY: content.decode()})
    model = Model(demo_model().SerializeToString(), "model.onnx")
    pipeline = Pipeline.for_replay(model, Settings(), INFO)
    for decision in pipeline.push(Chunk(toy_signal([("rest", 4)]))):
        assert all(-1 <= speed <= 1 for speed in decision.wheels)


def in_pieces(content):
    return (content[at : at + 37] for at in range(0, len(content), 37))


def unicorn_bytes(_):
    return [b"".join(unicorn.frame(row, at) for at, row in enumerate(NOISE.samples_uv.T[:40]))]


def parse_unicorn(content, _):
    finder = FrameFinder()
    for found in filter(None, map(finder.feed, in_pieces(content))):
        assert found.samples_uv.shape == (8, len(found.counters))
        assert np.abs(found.samples_uv).max() <= 750_001


CORTEX_COLUMNS = {
    "eeg": ["COUNTER", "INTERPOLATED", "AF3", "Pz"],
    "dev": ["Battery", "Signal", ["AF3", "Pz", "OVERALL"], "BatteryPercent"],
    "com": ["act", "pow"],
}


def cortex_messages(_):
    contact = {"dev": [4, 1, [4, 4, 100], 80], "time": 5.0}
    samples = [{"eeg": [at, 0, 4200.5, 4190.1], "time": 5 + at / 128} for at in range(3)]
    command, warning = {"com": ["push", 0.7], "time": 5.0}, {"warning": {"code": 9, "message": {}}}
    return [json.dumps(one).encode() for one in ([contact, *samples], [warning, contact, command])]


def parse_cortex(content, _):
    """Without a socket, which would take a thousand times as long."""
    source = CortexSource(CortexSettings())
    connected = {"_columns": CORTEX_COLUMNS, "_picked": [0, 1, 2, 3]}
    vars(source).update(connected, _lateness=Lateness(), _contact=ContactReport())
    messages = json.loads(content)
    with explaining("a message"):
        for message in messages if isinstance(messages, list) else [messages]:
            source._cortex._dispatch(message)
    if delivery := source._poll():
        assert delivery.contact_percent is None or math.isfinite(delivery.contact_percent)


def car_bodies(_):
    """Without their checks, which `parse_car` adds, or the damage would never get past them."""
    reports = (frames.Frame(frames.Kind.REPORT, at, 20 * at, b"\x03\0\x0e") for at in range(6))
    echoes = (frames.Frame(frames.Kind.ECHO, 0, 50, bytes([side, 9, 1])) for side in range(3))
    return [b"".join(frame.encode()[:-2] for frame in (*reports, *echoes))]


def parse_car(content, _):
    size = frames.FRAME_BYTES - 2
    bodies = (content[at : at + size] for at in range(0, len(content), size))
    stream = b"".join(body + frames._crc(body) for body in bodies)
    conversation = Conversation(CarSettings(), lambda _: None, count(0, 0.001).__next__, 0)
    for piece in in_pieces((stream + content)[:5000]):
        conversation.receive(piece)
        conversation.set_armed(True)
        conversation.drive(0.5, 0.5)
        conversation.status()


TARGETS = {
    "table": Target(tables, damage_bytes, partial(parse_recording, "take.csv")),
    "events": Target(event_files, damage_bytes, parse_events),
    "edf": Target(edf_files, damage_bytes, partial(parse_recording, "take.edf")),
    "xdf": Target(xdf_files, damage_bytes, partial(parse_recording, "take.xdf")),
    "config": Target(configs, damage_bytes, parse_config),
    "card": Target(cards, damage_json, parse_card),
    "unicorn": Target(unicorn_bytes, damage_bytes, parse_unicorn),
    "cortex": Target(cortex_messages, damage_json, parse_cortex),
    "car": Target(car_bodies, damage_bytes, parse_car),
}
