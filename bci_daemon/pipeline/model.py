"""Runs a model file's graph."""

from collections.abc import Callable

import numpy as np
import onnxruntime

from bci_daemon.config.vote import VoteSettings
from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.card import METADATA_KEY, Card
from bci_daemon.pipeline.vote import MajorityVote, Vote
from bci_daemon.stream import Floats
from bci_daemon.vocabulary import REST


class Model:
    def __init__(self, content: bytes, name: str) -> None:
        self.name = name
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            self._session = onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"])
            metadata = self._session.get_modelmeta().custom_metadata_map
            self.card = Card.model_validate_json(metadata[METADATA_KEY])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            raise ConfigError(
                f"{name} is damaged, or is not a model from `bci train`",
                "Copy it again, or train a new one.",
            ) from error

    def start(self) -> Callable[[Floats], Floats]:
        """Maps each clean window of one connection, in order, to its probabilities."""

        def predict(window: Floats) -> Floats:
            return self._session.run(None, {"window": np.ascontiguousarray(window[None])})[0][0]

        return predict

    def make_vote(self, settings: VoteSettings) -> Vote:
        return MajorityVote(self.card.classes.index(REST), self.card.confidence_floor)

    def why_unfit(self, settings: VoteSettings) -> str | None:
        """In a few lower-case words; None for a model that is fit under these settings."""
        return None if self.card.fit else "it did not beat chance"

    def delay_s(self, settings: VoteSettings) -> float:
        """The median time from a cue to its vote, as held-out calibration measured it."""
        return self.card.signal.window_s
