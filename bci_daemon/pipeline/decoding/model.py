"""Runs a model file's graph."""

import hashlib
import json
from collections.abc import Callable

import numpy as np
import onnxruntime
from pydantic import ValidationError

from bci_daemon.config.schema import VoteSettings
from bci_daemon.errors import ConfigError
from bci_daemon.paradigms import definition_of
from bci_daemon.pipeline.control.key_vote import KeyMajorityVote, KeyVote
from bci_daemon.pipeline.control.vote import EvidenceVote, MajorityVote, Vote
from bci_daemon.pipeline.decoding.card import METADATA_KEY, VERSION, Card, Levels
from bci_daemon.pipeline.decoding.drift import Recentring
from bci_daemon.pipeline.decoding.released_levels import recover_levels
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import KEYS, REST

_CURE = "Copy it again, or train a new one."
_GIVE_A_CARD = "A graph of your own gets its card from `bci train RECORDINGS --method GRAPH.onnx`."
_COMPUTING_FIELDS = (7, 8, 25)  # of ONNX's ModelProto: graph, opset_import and functions


def open_graph(content: bytes) -> onnxruntime.InferenceSession:
    """On one thread that sleeps between decisions."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4  # a failure is raised as well, and reported once by us
    return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])


def run_graph(session: onnxruntime.InferenceSession, window: Floats) -> Floats:
    return session.run(None, {"window": np.ascontiguousarray(window[None])})[0][0]


def graph_digest(content: bytes) -> str:
    """SHA-256 of the parts of a valid ONNX file that compute, and so not of its card.

    The daemon does not load the onnx package, so this walks the file's outermost fields itself.
    """
    digest, at = hashlib.sha256(), 0
    while at < len(content):
        key, at = _varint(content, at)
        length, at = _varint(content, at)
        if key & 7 == 2:  # bytes follow; ONNX's other fields are single numbers
            if key >> 3 in _COMPUTING_FIELDS:
                digest.update(memoryview(content)[at : at + length])
            at += length
    return digest.hexdigest()


def _varint(content: bytes, at: int) -> tuple[int, int]:
    """Protocol Buffers' number of seven bits a byte, and where the next thing starts."""
    value = shift = 0
    while content[at] & 0x80:
        value, shift, at = value | (content[at] & 0x7F) << shift, shift + 7, at + 1
    return value | content[at] << shift, at + 1


class Model:
    levels: Levels | None = None  # of calibration's signal, if the file tells them

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        try:
            self._session = open_graph(content)
            self.card = self._read_card()
            self._check_graph(content)
            self.levels = self.card.levels or recover_levels(content, self.card)
        except ConfigError:
            raise
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("card", *first["loc"])))
            what = first["msg"].removeprefix("Value error, ")
            lacking = [str(e["loc"][-1]) for e in error.errors() if e["type"] == "missing"]
            fault = (
                f"its card lacks {', '.join(lacking):.200}" if lacking else f"{where:.200}: {what}"
            )
            raise ConfigError(f"{name} is damaged ({fault})", _CURE) from error
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ConfigError(
                f"{name} is damaged, or is not a model from `bci train`", _CURE
            ) from error

    def _read_card(self) -> Card:
        text = self._session.get_modelmeta().custom_metadata_map.get(METADATA_KEY)
        if text is None:
            raise ConfigError(f"{self.name} is an ONNX graph without a card", _GIVE_A_CARD)
        fields = json.loads(text)
        if (version := fields.get("version", VERSION)) > VERSION:
            raise ConfigError(
                f"{self.name} has a card of version {version}, and this bci reads up to {VERSION}",
                "Upgrade bci, or train the model again with this one.",
            )
        return Card.model_validate(fields)

    def _check_graph(self, content: bytes) -> None:
        if self.card.graph_sha256 not in (None, graph_digest(content)):
            raise ConfigError(
                f"{self.name} is damaged or altered: its card was written for another graph",
                f"Copy it again. {_GIVE_A_CARD}",
            )
        signal, count = self.card.signal, 2 if self.card.flashes else len(self.card.classes)
        shape = [1, len(signal.filters), len(signal.channels), signal.window_samples]
        inputs = {value.name: value.shape for value in self._session.get_inputs()}
        widths = [value.shape[-1:] for value in self._session.get_outputs()]
        if inputs != {"window": shape}:
            lacking = f"one input called window, of shape {shape}"
        elif len(widths) != 1 or any(isinstance(n, int) and n != count for n in widths[0]):
            lacking = f"one output of {count} probabilities"
        else:
            return
        raise ConfigError(
            f"{self.name} is damaged: its card needs {lacking}, which its graph lacks", _GIVE_A_CARD
        )

    def start(self) -> Callable[[Floats], Floats]:
        """Maps each clean window of one connection, in order, to its probabilities."""
        if self.card.drift is None:
            return lambda window: run_graph(self._session, window)
        recentring = Recentring(self.card.drift, self.card.classes.index(REST))
        return lambda window: recentring.apply(run_graph(self._session, window))

    def make_vote(self, settings: VoteSettings) -> Vote:
        kind, _, point = self.card.vote.choose(settings)
        classes, is_switch = self.card.classes, self.card.is_switch
        if self.card.flashes:
            return (KeyMajorityVote if kind == "majority" else KeyVote)(classes, point.threshold)
        if kind == "majority":
            return MajorityVote(classes, point.threshold)
        by_gaze = definition_of(self.card.paradigm).by_gaze
        return EvidenceVote(classes, point.threshold, is_switch=is_switch, by_gaze=by_gaze)

    def reach_s(self, settings: VoteSettings) -> float:
        """How far back the signal behind one ballot lies; evidence carries over a second more."""
        if self.card.flashes:  # a key is let go only after it has flashed unattended, maybe twice
            return self.card.signal.window_s + 2 * len(KEYS) * self.card.flashes.interval_s
        kind, _, _ = self.card.vote.choose(settings)
        return self.card.signal.window_s + (1.0 if kind == "evidence" else 0.0)

    def why_unfit(self, settings: VoteSettings) -> str | None:
        """In a few lower-case words; None for a model that is fit under these settings."""
        return self.card.why_unfit(settings)

    def delay_s(self, settings: VoteSettings) -> float:
        """The median time from a cue to its vote, as held-out calibration measured it."""
        _, _, point = self.card.vote.choose(settings)
        return point.figures.latency_s or self.card.signal.window_s
