"""What every source promises the daemon."""

import asyncio
import gc
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest

from bci_daemon.config.schema import KINDS
from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.pipeline.signal.arrival import Continuity
from bci_daemon.recordings.recording import Recording
from tests.support.cortex import CortexEmulator
from tests.support.emulator import looping
from tests.support.files import write_edf
from tests.support.lsl import LslEmulator
from tests.support.source_reader import joined, reading
from tests.support.unicorn import UnicornEmulator

# Each value tells its row in thousands of µV, and climbs by one µV a sample.
LAP = 900
RAMPS_UV = 1000.0 * np.arange(8)[:, None] + np.arange(LAP)


def unicorn(stack, folder):
    return stack.enter_context(UnicornEmulator(folder, looping(RAMPS_UV))).device, {}


def cortex(stack, folder):
    server = stack.enter_context(CortexEmulator(folder, looping(RAMPS_UV[:5])))
    return "cortex", {"cortex": server.settings}


def brainflow(_, folder):
    table = np.zeros((20 * LAP, 19))
    table[:, :8] = np.tile(RAMPS_UV, 20).T
    table[:, 15] = np.arange(len(table))
    table[:, 17] = 1.7e9 + table[:, 15] / 250
    np.savetxt(folder / "take.csv", table, "%f", "\t")
    settings = {"file": folder / "take.csv", "master_board": "unicorn"}
    return "brainflow:playback", {"brainflow": settings}


def lsl(stack, _):
    return stack.enter_context(LslEmulator(looping(RAMPS_UV))).device, {}


def replay(_, folder):
    recording = Recording(Path(), 250.0, UNICORN_CHANNELS, np.tile(RAMPS_UV, 20))
    return f"replay:{write_edf(recording, folder / 'take.edf')}", {}


def sim(*_):
    return "sim", {}


@pytest.fixture(params=KINDS)
def kind(request):
    return request.param


@pytest.fixture
def reader(kind, tmp_path):
    with ExitStack() as stack:
        device, sections = globals()[kind](stack, tmp_path)
        yield stack.enter_context(reading(device, **sections))


def test_it_gives_named_electrodes_in_microvolts_without_gaps(kind, reader):
    info = reader.open()
    chunks = reader.chunks(100)
    expected = (INSIGHT_CHANNELS, 128) if kind == "cortex" else (UNICORN_CHANNELS, 250)
    assert (info.channels, info.rate_hz) == expected
    assert info.simulated == (kind == "sim")
    assert info.delay_s == {"unicorn": 0.04, "brainflow": 0.04, "cortex": 0.26}.get(kind, 0)
    continuity = Continuity(info)
    for chunk in chunks:
        assert chunk.samples_uv.shape[0] == len(info.channels)
        assert chunk.samples_uv.size
        assert chunk.age_s >= 0
        assert not continuity.gaps(chunk)
    samples_uv = joined(chunks)
    if kind == "sim":
        assert 2 < samples_uv.std(axis=1).mean() < 50
    else:
        indices = (round(samples_uv[0, 0]) + np.arange(samples_uv.shape[1])) % LAP
        np.testing.assert_allclose(samples_uv, RAMPS_UV[: len(info.channels), indices], atol=0.1)


def test_a_cancelled_read_loses_nothing(kind, reader):
    reader.open()
    chunks = [reader.read()]
    for limit_s in (0.001, 0.03, 0.002, 0.06) * 2:
        with suppress(TimeoutError):
            chunks.append(reader.read(limit_s))
    samples_uv = joined([*chunks, reader.read()])
    if kind == "sim":
        unbroken_uv = type(reader.source.person)().generate(samples_uv.shape[1])
        np.testing.assert_array_equal(samples_uv, unbroken_uv)
    else:
        assert set(np.diff(samples_uv[0]).round() % LAP) == {1}


def test_it_closes_at_any_time_and_opens_again_leaving_nothing_behind(reader):
    def use():
        info = reader.open()
        assert reader.read().samples_uv.size
        reader.close()
        reader.close()
        return info

    def open_files():
        gc.collect()
        return psutil.Process().num_fds()

    reader.close()
    with suppress(TimeoutError):
        reader.run(reader.source.open(), limit_s=0.002)
    reader.close()
    info = use()
    files, threads = open_files(), threading.active_count()
    assert use() == info
    deadline_s = time.monotonic() + 20
    while open_files() > files and time.monotonic() < deadline_s:
        reader.run(asyncio.sleep(0.05))  # the emulator's ends close a moment later
    assert open_files() <= files
    assert threading.active_count() <= threads + 1  # the loop's own pool may grow
