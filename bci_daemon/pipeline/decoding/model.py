"""Runs a model file's graph."""

import json
from collections.abc import Callable

import numpy as np
import onnxruntime
from pydantic import ValidationError

from bci_daemon.config.schema import VoteSettings
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.control.vote import EvidenceVote, MajorityVote, Vote
from bci_daemon.pipeline.decoding.card import METADATA_KEY, VERSION, Card, Levels
from bci_daemon.pipeline.decoding.drift import Recentring
from bci_daemon.pipeline.decoding.released_levels import recover_levels
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST, Paradigm

_CURE = "Copy it again, or train a new one."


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


class Model:
    levels: Levels | None = None  # of calibration's signal, if the file tells them

    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        try:
            self._session = open_graph(content)
            fields = json.loads(self._session.get_modelmeta().custom_metadata_map[METADATA_KEY])
            if fields["version"] <= VERSION:
                self.card = Card.model_validate(fields)
                self._check_shapes()
                self.levels = self.card.levels or recover_levels(content, self.card)
                return
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("card", *first["loc"])))
            what = first["msg"].removeprefix("Value error, ")
            raise ConfigError(f"{name} is damaged ({where:.200}: {what})", _CURE) from error
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ConfigError(
                f"{name} is damaged, or is not a model from `bci train`", _CURE
            ) from error
        raise ConfigError(
            f"{name} has a card of version {fields['version']}, and this bci reads up to {VERSION}",
            "Upgrade bci, or train the model again with this one.",
        )

    def _check_shapes(self) -> None:
        signal = self.card.signal
        shape = [1, len(signal.filters), len(signal.channels), signal.window_samples]
        (window,), (probabilities,) = self._session.get_inputs(), self._session.get_outputs()
        widths = [size for size in probabilities.shape[-1:] if isinstance(size, int)]
        if window.shape != shape or widths not in ([], [len(self.card.classes)]):
            raise ValueError("the graph is not the one that the card describes")

    def start(self) -> Callable[[Floats], Floats]:
        """Maps each clean window of one connection, in order, to its probabilities."""
        if self.card.drift is None:
            return lambda window: run_graph(self._session, window)
        recentring = Recentring(self.card.drift, self.card.classes.index(REST))
        return lambda window: recentring.apply(run_graph(self._session, window))

    def make_vote(self, settings: VoteSettings) -> Vote:
        kind, _, point = self.card.vote.choose(settings)
        classes, is_switch = self.card.classes, self.card.is_switch
        if kind == "majority":
            return MajorityVote(classes, point.threshold)
        by_gaze = self.card.paradigm is Paradigm.SSVEP
        return EvidenceVote(classes, point.threshold, is_switch=is_switch, by_gaze=by_gaze)

    def reach_s(self, settings: VoteSettings) -> float:
        """How far back the signal behind one ballot lies; evidence carries over a second more."""
        kind, _, _ = self.card.vote.choose(settings)
        return self.card.signal.window_s + (1.0 if kind == "evidence" else 0.0)

    def why_unfit(self, settings: VoteSettings) -> str | None:
        """In a few lower-case words; None for a model that is fit under these settings."""
        return self.card.why_unfit(settings)

    def delay_s(self, settings: VoteSettings) -> float:
        """The median time from a cue to its vote, as held-out calibration measured it."""
        _, _, point = self.card.vote.choose(settings)
        return point.figures.latency_s or self.card.signal.window_s
