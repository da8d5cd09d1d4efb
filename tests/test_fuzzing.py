"""`make fuzz` runs outside CI, so this keeps its targets alive, and keeps what they found."""

from contextlib import suppress
from random import Random

import pytest

from bci_daemon.errors import DeviceError, UserError
from bci_daemon.recordings.read import read_recording
from tests.fuzz.targets import TARGETS, xdf_files


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_takes_its_samples_and_survives_a_little_damage(name, tmp_path):
    target, rng = TARGETS[name], Random(0)
    for sample in target.samples(tmp_path):
        target.parse(sample, tmp_path)
        with suppress(UserError):
            target.parse(target.damage(sample, rng), tmp_path)


@pytest.mark.parametrize(
    "form", ['{"eeg": [1, 0, N, 1], "time": 1}', '{"com": ["push", N], "time": 1}']
)
def test_a_number_from_cortex_that_no_float_can_hold(form):
    with pytest.raises(DeviceError, match="not documented"):
        TARGETS["cortex"].parse(form.replace("N", "9" * 400).encode(), None)


@pytest.mark.parametrize("key", [b"simulated", b"rail_uv", b"metadata"])
def test_a_recording_of_ours_that_lacks_part_of_its_header(key, tmp_path):
    content = xdf_files(tmp_path)[0].replace(key, key.upper())
    with pytest.raises(UserError, match="header is incomplete"):
        TARGETS["xdf"].parse(content, tmp_path)


def test_a_cue_whose_length_is_no_number_is_left_out(tmp_path):
    (tmp_path / "a.xdf").write_bytes(xdf_files(tmp_path)[0].replace(b"\x030.1", b"\x03nan"))
    found = read_recording(tmp_path / "a.xdf")
    assert not found.events and "left out 1 event" in found.warnings[0]
