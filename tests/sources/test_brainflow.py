import gc

import pytest

from bci_daemon.electrodes import UNICORN_CHANNELS
from bci_daemon.errors import ConfigError, DeviceError
from bci_daemon.pipeline.signal.arrival import Continuity
from bci_daemon.sources import brainflow
from tests.support.source_reader import joined, reading


@pytest.mark.parametrize(
    ("name", "number"),
    [
        ("unicorn", 8),
        ("UNICORN_BOARD", 8),
        ("8", 8),
        ("-1", -1),
        ("cyton", 0),
        (0, 0),
        ("muse-2", 38),
    ],
)
def test_a_board_is_found_by_name_or_number(name, number):
    assert brainflow.find_board(name) == number


@pytest.mark.parametrize(
    ("board", "settings", "message"),
    [
        ("emotiv", {}, "no Emotiv board.*`cortex`.*`lsl:EmotivDataStream-EEG`"),
        ("INSIGHT_BOARD", {}, "no Emotiv board"),
        ("unicron", {}, r"Did you mean unicorn\?"),
        ("999", {}, "no board '999'"),
        ("playback", {"master_board": "emotibit", "file": __file__}, "measures no EEG"),
        ("playback", {}, "master_board"),
        ("playback", {"master_board": 8, "file": "absent.csv"}, r"absent\.csv cannot be read"),
        ("playback", {"master_board": 8}, "no file to play"),
        ("playback", {"master_board": 8, "file": __file__}, "the 19 numbers of UNICORN_BOARD"),
        ("synthetic", {"channels": ["Cz"]}, "has 16 electrodes"),
        ("cyton", {}, r"INVALID_ARGUMENTS.*source\.brainflow"),
    ],
)
def test_mistakes_are_explained(board, settings, message):
    with (
        pytest.raises(ConfigError, match=message),
        reading(f"brainflow:{board}", brainflow=settings) as reader,
    ):
        reader.open()


def test_the_synthetic_board_streams_through_its_counters_wrap_and_logs_nothing(capfd):
    with reading("brainflow:synthetic") as reader:
        info = reader.open()
        chunks = reader.chunks(300)
    assert (info.channels[:8], info.rate_hz, info.simulated) == (UNICORN_CHANNELS, 250, True)
    assert joined(chunks).shape[0] == 16
    continuity = Continuity(info)
    assert not any(continuity.gaps(chunk) for chunk in chunks)
    assert chunks[-1].counters[-1] >= 299
    assert capfd.readouterr().err == ""


def test_a_second_source_for_the_same_board_leaves_the_first_streaming():
    with reading("brainflow:synthetic") as first:
        first.open()
        with reading("brainflow:synthetic") as second, pytest.raises(DeviceError, match="Close"):
            second.open()
        gc.collect()
        assert first.chunks(10)
