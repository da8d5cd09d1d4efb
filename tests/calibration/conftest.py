import asyncio

import pytest

from bci_daemon.calibration import teaching
from bci_daemon.training import child


@pytest.fixture
def trains_here(monkeypatch):
    """The child's work in a thread, which saves the seconds that a new process takes to start."""

    async def train(recordings, out, settings, options):
        shared = settings.model_dump(mode="json", include={"signal", "vote"})
        paths = list(map(str, recordings))
        return await asyncio.to_thread(child.train, paths, str(out), shared, options)

    monkeypatch.setattr(teaching, "train", train)
