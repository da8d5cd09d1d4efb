import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from bci_daemon.electrodes import INSIGHT_CHANNELS, UNICORN_CHANNELS
from bci_daemon.errors import DeviceError
from bci_daemon.pipeline.signal.arrival import Continuity
from bci_daemon.sources.lsl import Inlet, find_streams
from tests.support.emulator import looping
from tests.support.lsl import UNICORN_COLUMNS, LslEmulator, outlet
from tests.support.source_reader import reading


def levels(n_channels=8):
    """Each channel stays at its number."""
    return looping(np.arange(1.0, n_channels + 1)[:, None])


def counted(chunk):
    return chunk.counters is not None


def test_electrodes_are_found_by_label_among_other_columns_and_scaled():
    columns = ("Timestamp", "Counter", *reversed(UNICORN_CHANNELS), "Battery")
    with LslEmulator(levels(), columns, unit="mV") as stream, reading(stream.device) as reader:
        info = reader.open()
        chunk = reader.until(counted)[-1]
    assert dict(zip(info.channels, chunk.samples_uv[:, 0], strict=True)) == {
        name: 1000 * number for number, name in enumerate(UNICORN_CHANNELS, 1)
    }
    assert (chunk.battery_percent, chunk.contact_percent) == (60, None)


def test_the_unicorns_unlabelled_columns_are_read_by_its_layout():
    with (
        LslEmulator(levels(), UNICORN_COLUMNS, labelled=False) as stream,
        reading(stream.device, lsl={"layout": "unicorn"}) as reader,
    ):
        info = reader.open()
        chunk = reader.until(counted)[-1]
    assert (info.channels, info.rail_uv) == (UNICORN_CHANNELS, 750_000)
    assert chunk.samples_uv[:, 0].tolist() == [1, 2, 3, 4, 5, 6, 7, 8]
    assert chunk.battery_percent == 60


def test_emotivpro_gives_contact_and_no_invented_samples_and_must_keep_giving_contact():
    with LslEmulator(levels(5), emotiv=True) as stream, reading(stream.device) as reader:
        stream.contact_percent = 75
        info = reader.open()
        assert (info.channels, info.rate_hz) == (INSIGHT_CHANNELS, 128)
        chunk = reader.until(lambda chunk: chunk.contact_percent == 75 and counted(chunk))[-1]
        assert chunk.battery_percent == 80

        continuity = Continuity(info)
        continuity.gaps(chunk)
        stream.interpolating, sent = True, stream.sent
        while stream.sent < sent + 10:
            time.sleep(0.01)
        stream.interpolating = False
        reader.until(continuity.gaps)
        assert continuity.lost_samples

        stream.vanish()
        stream.contact_percent = None
        stream.appear()
        with pytest.raises(DeviceError, match="Contact-Quality has gone"):
            reader.open()


def test_a_stream_that_is_late_from_its_first_sample_is_old():
    with LslEmulator(levels()) as stream, reading(stream.device) as reader:
        stream.leap_s = -3
        reader.open()
        assert reader.read().age_s > 2.9


@pytest.mark.parametrize("stamped_on_sending", [False, True])
def test_emotivs_constant_delay_is_stated_and_is_not_age(stamped_on_sending):
    with LslEmulator(levels(5), emotiv=True) as stream, reading(stream.device) as reader:
        stream.leap_s = stream.delay_s if stamped_on_sending else 0
        assert reader.open().delay_s == 0.26
        assert min(chunk.age_s for chunk in reader.chunks(64)) < 0.15


def test_an_outlet_that_goes_before_the_first_pull_is_lost_and_hangs_nothing():
    with LslEmulator(levels()) as stream, reading(stream.device) as reader:
        reader.open()
        stream.vanish()
        with pytest.raises(DeviceError, match="was lost"):
            reader.until_it_fails()


def test_an_outlet_that_goes_between_search_and_connection_is_lost():
    with LslEmulator(levels()) as stream:
        (found,) = (one for one in find_streams() if one.name == stream.name)
    with pytest.raises(DeviceError, match="was lost"):
        Inlet(found)


def test_a_wrong_name_gets_the_names_that_there_are():
    with (
        LslEmulator(levels()) as stream,
        reading("lsl:it's absent") as reader,
        pytest.raises(DeviceError, match=f"called it's absent; there are .*{stream.name}"),
    ):
        reader.open()


def test_two_streams_of_one_name_are_refused():
    with (
        LslEmulator(levels()) as stream,
        LslEmulator(levels(), name=stream.name),
        reading(stream.device) as reader,
        pytest.raises(DeviceError, match="2 LSL streams are called"),
    ):
        reader.open()


def test_a_stream_of_markers_is_refused():
    markers = outlet("cues", ["cue"], 0, kind="Markers", form="string")
    with reading("lsl:cues") as reader, pytest.raises(DeviceError, match="is not EEG"):
        reader.open()
    del markers


def test_a_library_that_cannot_load_is_explained(tmp_path, monkeypatch):
    (tmp_path / "liblsl.so").write_text("built for another processor")
    monkeypatch.setenv("PYLSL_LIB", str(tmp_path / "liblsl.so"))
    script = "from bci_daemon.setup.discovery import lsl_streams; print(lsl_streams().trouble)"
    root = Path(__file__).parents[2]
    trouble = subprocess.check_output([sys.executable, "-c", script], text=True, cwd=root)
    assert "liblsl, cannot be loaded" in trouble
    assert "PYLSL_LIB" in trouble
