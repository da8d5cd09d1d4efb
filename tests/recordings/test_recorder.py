import errno
import json
import os
import stat
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import pyxdf

from bci_daemon.errors import UserError
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.read import read_recording
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk, StreamInfo
from tests.support.daemon import wait_for
from tests.support.files import cues_of

INFO = StreamInfo("test", 250.0, ("C3", "C4"), rail_uv=750_000, counter_modulus=256, simulated=True)
SIGNAL_UV = np.random.default_rng(0).normal(0, 20, (2, 2500)).astype(np.float32)


@pytest.fixture
def person():
    person = Person.named("P01")
    person.note_consent()
    return person


def give(recorder, start, stop):
    for first in range(start, stop, 25):
        recorder.samples(Chunk(SIGNAL_UV[:, first : first + 25]))


def assert_holds_the_beginning(path, least, most):
    found_uv = read_recording(path).samples_uv
    assert least <= found_uv.shape[1] <= most
    np.testing.assert_array_equal(found_uv, SIGNAL_UV[:, : found_uv.shape[1]])


def test_what_was_recorded_reads_back(person):
    with Recorder(person, INFO, "calibration", {"words": {"يمين": "right"}}) as recorder:
        counters = np.arange(500) + 7 * (np.arange(500) >= 300)
        recorder.samples(Chunk(SIGNAL_UV[:, :500], counters % 256))
        recorder.cue("يمين", 1.0, 2.0)
        recorder.cue("spoiled", 3.3, 2.0)
        recorder.withdraw_cue(3.3)
        recorder.gap()
        give(recorder, 500, 2500)
    found = read_recording(recorder.path)
    np.testing.assert_array_equal(found.samples_uv, SIGNAL_UV)
    assert (found.rate_hz, found.channels, found.breaks) == (250, INFO.channels, (300, 500))
    assert cues_of(found) == [(1, 2, "يمين")]
    assert (found.person, found.simulated, found.rail_uv) == ("p01", True, 750_000)
    assert found.metadata == {"words": {"يمين": "right"}}


def test_pyxdf_opens_it_with_decisions_and_gate_changes(person):
    with Recorder(person, INFO, "drive") as recorder:
        give(recorder, 0, 500)
        recorder.decision(command="left", probabilities=np.array([0.25, 0.75]))
        recorder.gate("holding", "poor signal")
    (eeg, _, log), _ = pyxdf.load_xdf(recorder.path)
    np.testing.assert_array_equal(eeg["time_series"].T, SIGNAL_UV[:, :500])
    np.testing.assert_allclose(eeg["time_stamps"], np.arange(500) / 250, atol=1e-6)
    assert [json.loads(text) for (text,) in log["time_series"]] == [
        {"kind": "decision", "command": "left", "probabilities": [0.25, 0.75]},
        {"kind": "gate", "state": "holding", "reason": "poor signal"},
    ]


def test_a_recording_of_version_1_keeps_opening():
    """Never regenerate this file: users have recordings like it."""
    found = read_recording(Path(__file__).with_name("simulated-version-1.xdf"))
    assert (found.rate_hz, found.channels, found.breaks) == (250, ("C3", "C4"), (250,))
    assert (found.person, found.pseudonym, found.simulated) == ("p01", "p01", True)
    assert found.metadata == {"paradigm": "inner-speech"}
    assert cues_of(found) == [(0.2, 0.6, "left")]
    expected_uv = 20 * np.sin(2 * np.pi * np.outer([10, 12], np.arange(500)) / 250)
    np.testing.assert_allclose(found.samples_uv, expected_uv, atol=1e-4)


def test_a_recording_of_a_newer_version_is_refused_by_name(tmp_path):
    content = Path(__file__).with_name("simulated-version-1.xdf").read_bytes()
    (tmp_path / "a.xdf").write_bytes(content.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(UserError, match="newer bci"):
        read_recording(tmp_path / "a.xdf")


def test_nothing_is_recorded_without_consent(own_folders):
    with pytest.raises(UserError, match="bci consent p02"):
        Recorder(Person.named("p02"), INFO, "drive")
    assert not any((own_folders / "data_home").iterdir())


def test_a_restart_overwrites_nothing_and_all_is_private(person):
    earlier_mask = os.umask(0)
    for length in (250, 500, 750):
        with Recorder(person, INFO, "drive") as recorder:
            give(recorder, 0, length)
    os.umask(earlier_mask)
    assert [read_recording(path).duration_s for path in person.recordings("drive")] == [1, 2, 3]
    for path in (person.folder, *person.folder.rglob("*")):
        assert stat.S_IMODE(path.stat().st_mode) == (0o700 if path.is_dir() else 0o600)


def test_samples_reach_the_file_unasked_and_outlast_sigkill(person, tmp_path):
    np.save(tmp_path / "signal.npy", SIGNAL_UV)
    script = """
import sys, numpy
from bci_daemon.recordings.people import Person
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.stream import Chunk, StreamInfo
recorder = Recorder(Person.named("p01"), StreamInfo("test", 250, ("C3", "C4")), "drive")
recorder.cue("left", 1, 2)
recorder.samples(Chunk(numpy.load(sys.argv[1])))
print(recorder.path, flush=True)
input()
"""
    command = [sys.executable, "-c", script, tmp_path / "signal.npy"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        path = Path(child.stdout.readline().strip())
        wait_for(lambda: path.stat().st_size > SIGNAL_UV.size * 4.5)
        child.kill()
    assert_holds_the_beginning(path, 2500, 2500)
    assert cues_of(read_recording(path)) == [(1, 2, "left")]


def test_a_full_disk_keeps_all_but_the_last_second_and_raises_nothing(person, monkeypatch):
    room_bytes, write = 12_000, os.write

    def write_until_full(file, content):
        if not (left := room_bytes - os.fstat(file).st_size):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(file, content[:left])

    with monkeypatch.context() as patched:
        patched.setattr(os, "write", write_until_full)
        with Recorder(person, INFO, "drive") as recorder:
            header_bytes = recorder.path.stat().st_size
            give(recorder, 0, 2500)
            wait_for(lambda: recorder.trouble)
            give(recorder, 0, 250)
    assert "No space left" in recorder.trouble
    fitting = (room_bytes - header_bytes) // 10
    assert_holds_the_beginning(recorder.path, fitting - 250, fitting + 25)
    assert not read_recording(recorder.path).warnings


def test_a_disk_that_hangs_never_holds_up_the_caller(person, monkeypatch):
    is_back, write = threading.Event(), os.write
    with Recorder(person, INFO, "drive") as recorder, monkeypatch.context() as patched:
        patched.setattr(os, "write", lambda *arguments: is_back.wait() and write(*arguments))
        for _ in range(500):
            give(recorder, 0, 2500)
        trouble = recorder.trouble
        is_back.set()
    assert "too slow" in trouble


def test_the_cap_holds_across_restarts(person):
    with Recorder(person, INFO, "drive", max_mb=0.01) as recorder:
        give(recorder, 0, 2500)
    assert "recording.max_mb" in recorder.trouble
    assert_holds_the_beginning(recorder.path, 700, 1000)
    with pytest.raises(UserError, match=r"recording\.max_mb"):
        Recorder(person, INFO, "drive", max_mb=0.01)
    assert sum(path.stat().st_size for path in person.recordings("drive")) <= 10_000
