"""From a stream's labels to its columns, and from its columns to chunks."""

import numpy as np
import pytest

from bci_daemon.config.schema import LslSettings
from bci_daemon.electrodes import INSIGHT_CHANNELS
from bci_daemon.errors import DeviceError
from bci_daemon.recordings.channels import Channel
from bci_daemon.sources.columns import ColumnReader, Columns
from bci_daemon.sources.lsl import Announcement, name_columns


def named(labels, stated="", kind="EEG", **settings):
    """`labels` may be a number of columns without any description."""
    notes = [] if isinstance(labels, int) else [Channel(one, stated, kind) for one in labels]
    stream = Announcement("s", "EEG", len(notes) or labels, 250, "host", False, True, None)
    return name_columns(stream, notes, LslSettings(**settings))


def counters_of(*chunks, **columns):
    reader = ColumnReader(Columns({"Cz": 0}, counters=(0,), **columns))
    tables = (np.array(values, float)[:, None] for values in chunks)
    return [reader.chunk(table, None, 0).counters for table in tables]


def test_only_electrodes_are_taken_for_eeg_even_if_all_is_typed_so():
    labels = "Timestamp,EEG.Counter,EEG.AF3,po7.,Accelerometer X,CQ.AF3,BAT,MarkerValue,A1"
    assert named(labels.split(",")).electrodes == {"AF3": 2, "PO7": 3, "A1": 8}


def test_without_positions_other_labels_serve():
    assert named(["Counter", "EEG 1", "EEG 2"], kind="").electrodes == {"EEG 1": 1, "EEG 2": 2}


def test_the_config_can_name_the_columns():
    columns = named(["a", "b", "c"], stated="mV", channels=["counter", "skip", "oz"])
    assert (columns.electrodes, columns.counters, columns.uv_per_unit) == ({"Oz": 2}, (0,), (1e3,))
    assert named(10, layout="insight").electrodes == dict(
        zip(INSIGHT_CHANNELS, range(3, 8), strict=True)
    )


def test_a_streams_own_positions_outrank_a_layout():
    assert named(["C4", "C3"], layout="unicorn").electrodes == {"C4": 0, "C3": 1}


@pytest.mark.parametrize(
    ("units", "uv_per_unit"),
    [
        (["", "uV", "µV", "μV", "Microvolts", "-6"], 1),
        (["mV", "millivolt"], 1e3),
        (["V", "0"], 1e6),
    ],
)
def test_units(units, uv_per_unit):
    assert {named(["Cz"], unit).uv_per_unit for unit in units} == {(uv_per_unit,)}


def test_the_configs_unit_outranks_the_streams():
    assert named(["Cz"], "counts", unit="V").uv_per_unit == (1e6,)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (17, {}, r"None of the 17 columns.*source\.lsl\.layout"),
        (18, {"layout": "unicorn"}, "has 18 columns, but the layout unicorn has 17"),
        (3, {"channels": ["Cz"]}, r"has 3 columns, but source\.lsl\.channels has 1"),
        (["Cz", "CZ"], {}, "two columns called Cz"),
        (["Cz"], {"stated": "counts"}, r"'counts'.*source\.lsl\.unit"),
    ],
)
def test_columns_in_doubt_are_refused(labels, options, message):
    with pytest.raises(DeviceError, match=message):
        named(labels, **options)


@pytest.mark.parametrize(("counter_at", "battery_at"), [(14, 15), (15, 14)])
def test_the_unicorns_counter_is_whichever_column_counts_up(counter_at, battery_at):
    table = np.zeros((10, 17))
    table[:, counter_at], table[:, battery_at] = range(10), 73
    chunk = ColumnReader(named(17, layout="unicorn")).chunk(table, None, 0)
    assert (chunk.counters.tolist(), chunk.battery_percent) == (list(range(10)), 73)


def test_a_counter_that_does_not_count_is_ignored():
    assert counters_of([0] * 10) == [None]


def test_a_counter_is_ignored_where_its_format_can_no_longer_count():
    values = np.arange(2**24 - 10, 2**24 + 10).astype(np.float32)
    early, late = counters_of(values[:10], values[10:], exact_below=2**24)
    assert (len(early), late) == (10, None)


@pytest.mark.parametrize(("first", "lap"), [(0, 128), (0, 250), (1, 256), (0, 65536)])
def test_a_counter_may_wrap_anywhere(first, lap):
    values = first + np.arange(lap - 20, lap + 600) % lap
    assert set(np.diff(np.concatenate(counters_of(*np.array_split(values, 31))))) == {1}


def test_a_loss_across_the_wrap_is_counted():
    counters = np.concatenate(counters_of(range(128), range(126), range(2, 9)))
    assert [step for step in np.diff(counters) if step != 1] == [5]


@pytest.mark.parametrize("again", [range(25), range(70, 100), range(150, 200)])
def test_a_repeat_is_never_taken_for_a_wrap(again):
    before, after = counters_of(range(again.stop), again)
    assert after[0] <= before[-1]


def test_invalid_samples_are_dropped_once_the_column_has_shown_its_meaning():
    reader = ColumnReader(Columns({"Cz": 0}, valid=1))
    assert reader.chunk(np.array([[5.0, 0]]), None, 0).samples_uv.tolist() == [[5]]
    assert not reader.chunk(np.array([[6.0, 1]]), None, 0).after_gap
    assert reader.chunk(np.array([[7.0, 0]]), None, 0) is None
    assert reader.chunk(np.array([[8.0, 1]]), None, 0).after_gap
