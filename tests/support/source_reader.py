"""Reads a source from a test that is not itself asynchronous."""

import asyncio
from contextlib import contextmanager

import numpy as np

from bci_daemon.config.schema import SourceSettings
from bci_daemon.sources.factory import make_source

PATIENCE_S = 60


class Reader:
    def __init__(self, source, runner):
        self.source = source
        self._runner = runner

    def run(self, coroutine, limit_s=PATIENCE_S):
        return self._runner.run(asyncio.wait_for(coroutine, limit_s))

    def open(self):
        return self.run(self.source.open())

    def close(self):
        self.run(self.source.close())

    def read(self, limit_s=PATIENCE_S):
        return self.run(self.source.read(), limit_s)

    def until(self, is_last):
        """Every delivery up to the first that satisfies `is_last`."""

        async def collect():
            deliveries = [await self.source.read()]
            while not is_last(deliveries[-1]):
                deliveries.append(await self.source.read())
            return deliveries

        return self.run(collect())

    def chunks(self, n_samples):
        """Chunks that hold at least this many samples together."""
        lengths = []
        return self.until(
            lambda chunk: lengths.append(chunk.samples_uv.shape[1]) or sum(lengths) >= n_samples
        )

    def until_it_fails(self):
        self.until(lambda _: False)


@contextmanager
def reading(device, **sections):
    """The source as the daemon would make it from these settings; closed afterwards."""
    source = make_source(SourceSettings(device=device, **sections))
    with asyncio.Runner() as runner:
        reader = Reader(source, runner)
        try:
            yield reader
        finally:
            reader.close()


def joined(chunks, field="samples_uv"):
    return np.concatenate([getattr(chunk, field) for chunk in chunks], axis=-1)
