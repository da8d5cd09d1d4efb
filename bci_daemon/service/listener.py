"""How the recorder, the console and calibration follow the daemon."""

from typing import Any

from bci_daemon.pipeline.decoding.decoders import Reading
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.stream import Chunk, StreamInfo


class Listener:
    """Override what you need. These run on the control loop, so they must return at once."""

    def connected(self, info: StreamInfo) -> None:
        """A stream begins. Adding a listener in mid-stream calls this too."""

    def disconnected(self, reason: str) -> None:
        """The stream has ended."""

    def samples(self, chunk: Chunk) -> None:
        """Raw samples, before they are judged."""

    def flashed(self, key: str, lead_s: float) -> None:
        """A key lit up, this long after the newest sample; mostly it was before, so below 0."""

    def decided(self, decision: Decision, reading: Reading) -> None:
        """Ten times for each second of samples, after the car has had its order."""

    def gate_changed(self, state: str, reason: str) -> None:
        """The gate's state or its reason is new."""

    def happened(self, event: dict[str, Any]) -> None:
        """One line of `bci events`: a choice, a command, a change of the gate, a call."""
