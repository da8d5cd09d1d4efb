"""A file may claim any size for its parts. Each claim is refused before the memory is spent."""

import gzip
import os
import struct
import tracemalloc

import numpy as np
import pytest

from bci_daemon.errors import UserError
from bci_daemon.recordings import limits
from bci_daemon.recordings.read import read_recording
from tests.support import files

NOISE = files.noise_recording()
HUGE = 3_000_000_000


def sparse(path, start, size=HUGE + 10_000):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(size)
    return path


def replaced(path, old, new):
    assert old in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    return path


def outcome(path):
    """The message or the recording, which must come in little memory."""
    tracemalloc.start()
    try:
        return read_recording(path)
    except UserError as error:
        assert path.stem in str(error)
        return str(error)
    finally:
        _, peak_bytes = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert peak_bytes < 50_000_000


@pytest.fixture
def xdf(tmp_path):
    return files.write_lab_xdf(NOISE, tmp_path / "a.xdf")


@pytest.fixture
def vhdr(tmp_path):
    path = files.write_brainvision(NOISE, tmp_path / "a.vhdr")
    read_recording(path)  # or importing MNE would count
    return path


@pytest.mark.parametrize("tag", [1, 2, 3, 5, 6, 99])
def test_an_xdf_chunk_of_3_gb(xdf, tag):
    start = xdf.read_bytes() + struct.pack("<BIHI", 4, HUGE, tag, 8)
    assert "of 3 GB, and the limit is" in outcome(sparse(xdf, start, HUGE + len(start)))


@pytest.mark.parametrize(
    ("stream", "claim"),
    [
        (8, struct.pack("<BI", 4, 10**8) + bytes(40)),
        (7, struct.pack("<BBBBI", 1, 1, 0, 4, HUGE)),
        (8, struct.pack("<BBB", 1, 1, 8) + bytes(32)),
        (9, struct.pack("<BB", 1, 0)),
    ],
    ids=["samples", "a marker's text", "a timestamp", "no such stream"],
)
def test_an_xdf_chunk_that_claims_more_than_it_holds_ends_the_file(xdf, stream, claim):
    xdf.write_bytes(xdf.read_bytes() + struct.pack("<BIHI", 4, len(claim) + 6, 3, stream) + claim)
    found = outcome(xdf)
    assert found.samples_uv.shape == (8, 2000)
    assert any("cut short" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"<type>Markers</type>", b'<!ENTITY a "aaaaaa">', "XML entities"),
        (b"string", b"stri@g", "unknown kind 'stri@g'"),
        (b"<type>EEG</type><channel_count>8", b"<channel_count>99999999999999999", "limit is 1024"),
        (b">250<", b">nan<", "rate reads nan"),
    ],
)
def test_a_damaged_xdf_header(xdf, old, new, message):
    assert message in outcome(replaced(xdf, old, new))


def test_an_edf_record_of_600_mb(tmp_path):
    path = files.write_plain_edf(
        tmp_path / "a.edf",
        dict.fromkeys(["Cz", "ACC X", "ACC Y", "ACC Z"], NOISE.samples_uv[0]),
        250,
    )
    start = replaced(path, b"250     " * 4, b"250     " + b"99999999" * 3).read_bytes()
    assert "a record of 600 MB" in outcome(sparse(path, start))


def test_a_trigger_channel_of_noise(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EVENTS", 1000)
    rows = {"Cz": NOISE.samples_uv[0], "Status": np.arange(2000) % 7}
    assert "more events than" in outcome(files.write_plain_edf(tmp_path / "a.edf", rows, 250))
    assert "more events than" in outcome(
        files.write_table(tmp_path / "a.csv", rows, title="fs=250")
    )


@pytest.mark.parametrize("suffix", [".vhdr", ".vmrk"])
def test_a_brainvision_header_of_3_gb(vhdr, suffix):
    part = vhdr.with_suffix(suffix)
    sparse(part, part.read_bytes())
    assert f"{part} has 3 GB" in outcome(vhdr)


def test_a_brainvision_header_that_claims_a_billion_channels(vhdr):
    replaced(vhdr, b"NumberOfChannels=8", b"NumberOfChannels=1000000000")
    assert "limit is 1024" in outcome(vhdr)


@pytest.mark.parametrize("name", ["a.eeg", "a.vmrk", "a_events.tsv"])
def test_a_pipe_in_place_of_a_companion_file(vhdr, name):
    vhdr.with_name(name).unlink(missing_ok=True)
    os.mkfifo(vhdr.with_name(name))
    assert f"{name} is not an ordinary file" in outcome(vhdr)


@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz"])
@pytest.mark.parametrize(
    ("size", "following", "message"), [(2 * 10**9, 0, "a block of 2 GB"), (4, 36, "come to an end")]
)
def test_a_fif_tag_that_is_huge_or_points_at_itself(tmp_path, vhdr, name, size, following, message):
    content = bytearray(files.write_fif(NOISE, tmp_path / "sound_raw.fif").read_bytes())
    content[44:52] = struct.pack(">ii", size, following)  # of the second tag
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith("gz") else content)
    assert message in outcome(tmp_path / name)


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        (b"\n".join([b"1," * 40_000] * 300), "the limit is 1024"),
        ((b"[1]," + b"[," * 40_000 + b"\n") * 2, "most rows are like it"),
    ],
    ids=["wide rows", "open lists"],
)
def test_a_table_that_is_mostly_something_else(tmp_path, rest, message):
    (tmp_path / "a.csv").write_bytes(b"t,C3,C4\n0,1.5,2.5\n" + rest)
    assert message in outcome(tmp_path / "a.csv")


def test_a_table_that_a_power_cut_padded_with_zeros(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_EMPTY_LINES", 30_000)
    path = files.write_unicorn_csv(NOISE, tmp_path / "a.csv")
    assert outcome(sparse(path, path.read_bytes(), 2_000_000)).samples_uv.shape == (8, 2000)
    assert "more empty lines" in outcome(sparse(path, path.read_bytes(), 900_000_000))
