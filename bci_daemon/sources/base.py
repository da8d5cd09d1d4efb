"""The contract that every source keeps."""

from abc import ABC, abstractmethod

from bci_daemon.stream import Chunk, HeadsetCommand, StreamInfo


class EndOfStream(Exception):
    """A recording has played to its end."""


class Source(ABC):
    """Opened, read until it fails, closed, and perhaps opened again. Never blocks the loop."""

    @abstractmethod
    async def open(self) -> StreamInfo:
        """Connect, and discard whatever was queued before.

        Raises DeviceError where trying again may help, and ConfigError where it cannot.
        """

    @abstractmethod
    async def read(self) -> Chunk | HeadsetCommand:
        """Wait for samples and return all that have come.

        A silent device may keep this waiting for ever: the caller times silence and cancels.
        Raises DeviceError when the connection is lost.
        """

    @abstractmethod
    async def close(self) -> None:
        """Release the device. Safe at any time, also twice or after a failed open."""
