"""`make fuzz` runs outside CI, so this keeps its targets alive, and keeps what they found."""

from contextlib import suppress
from random import Random

import pytest

from bci_daemon.errors import DeviceError, UserError
from tests.fuzz.targets import TARGETS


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
