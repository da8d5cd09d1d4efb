import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.signal.blocks import BlockCutter
from bci_daemon.recordings.recording import Recording
from bci_daemon.sources import replay
from bci_daemon.sources.base import EndOfStream
from tests.support.files import write_edf
from tests.support.source_reader import joined, reading


def ramp(n_samples, rate_hz=128.0):
    """Each sample's value is its index."""
    return Recording(Path("ramp"), rate_hz, ("C3", "C4"), np.tile(np.arange(n_samples), (2, 1)))


@pytest.fixture
def playing(monkeypatch):
    def play(recording, **settings):
        monkeypatch.setattr(replay, "read_recording", lambda *_: recording)
        return reading("replay:ramp.edf", replay=settings)

    return play


def test_a_file_plays_whole_and_no_faster_than_it_was_recorded(tmp_path):
    with reading(f"replay:{write_edf(ramp(128), tmp_path / 'ramp.edf')}") as reader:
        began_s = time.monotonic()
        info = reader.open()
        chunks = reader.chunks(128)
        assert time.monotonic() - began_s > 0.99
        with pytest.raises(EndOfStream):
            reader.read()
    assert (info.rate_hz, info.channels) == (128, ("C3", "C4"))
    np.testing.assert_allclose(joined(chunks), ramp(128).samples_uv, atol=0.01)


@pytest.mark.parametrize("rate_hz", [128.0, 250.0])
def test_every_chunk_ends_where_a_decision_is_due(playing, rate_hz):
    cutter = BlockCutter(rate_hz, 2)
    with playing(ramp(100_000, rate_hz)) as reader:
        reader.open()
        for _ in range(4):
            blocks = cutter.cut(reader.read().samples_uv)
            assert blocks[-1].end_s == cutter.samples_seen / rate_hz


def test_gaps_and_the_start_of_each_lap_are_marked(playing):
    with playing(replace(ramp(30), breaks=(7,)), loop=True) as reader:
        reader.open()
        chunks = reader.chunks(60)
    assert joined(chunks)[0, :60].tolist() == 2 * list(range(30))
    assert [chunk.samples_uv[0, 0] for chunk in chunks if chunk.after_gap][:3] == [7, 0, 7]


def test_what_played_while_it_was_closed_is_skipped(playing):
    with playing(ramp(100_000)) as reader:
        reader.open()
        reader.close()
        time.sleep(0.25)
        reader.open()
        assert reader.read().samples_uv[0, 0] >= 32


def test_a_missing_file_is_not_worth_retrying(tmp_path):
    with (
        reading(f"replay:{tmp_path / 'absent.edf'}") as reader,
        pytest.raises(ConfigError, match=r"absent\.edf"),
    ):
        reader.open()


def test_what_a_file_does_not_say_is_asked_for_as_config_keys(tmp_path):
    np.savetxt(
        tmp_path / "bare.csv", np.random.default_rng(0).normal(0, 10, (500, 2)), delimiter=","
    )
    settings = {}
    for key, value in (("columns", "C3, C4"), ("rate_hz", 100)):
        with (
            reading(f"replay:{tmp_path / 'bare.csv'}", replay=settings) as reader,
            pytest.raises(ConfigError, match=rf"source\.replay\.{key}"),
        ):
            reader.open()
        settings[key] = value
    with reading(f"replay:{tmp_path / 'bare.csv'}", replay=settings) as reader:
        info = reader.open()
    assert (info.channels, info.rate_hz) == (("C3", "C4"), 100)


def test_playing_an_edf_imports_nothing_heavy(tmp_path):
    script = f"""
import sys
from tests.support.source_reader import reading
with reading("replay:{write_edf(ramp(128), tmp_path / "ramp.edf")}") as reader:
    reader.open()
    reader.read()
print(*sys.modules)
"""
    root = Path(__file__).parents[2]
    modules = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root).split()
    assert "numpy" in modules
    assert not {"scipy", "mne", "sklearn", "aiohttp", "pylsl", "brainflow"} & set(modules)
