"""The limits on signal, against ordinary recordings of real people."""

import numpy as np
import pytest

from bci_daemon.pipeline.signal.front_end import FrontEnd
from bci_daemon.recordings.read import read_recording
from tests.support.toy import toy_model


@pytest.mark.parametrize("headset", ["unicorn", "insight"])
def test_everyday_signal_is_held_at_most_3_percent_of_the_time(data, headset):
    """Held is from any trouble until a second's window has filled again."""
    held = []
    for path in sorted(data.glob(f"everyday/{headset}-*.edf")):
        recording = read_recording(path)
        spec = toy_model().card.signal.model_copy(update={"channels": recording.channels})
        front_end, refilling = FrontEnd(recording.info, spec, guarded=True), True
        for judged in front_end.push(recording.samples_uv):
            refilling = bool(judged.quality.trouble) or (refilling and judged.window is None)
            held += [refilling] * (judged.t_s > 5)
    assert np.mean(held) <= 0.03
