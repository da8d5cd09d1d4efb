import pytest

from bci_daemon.errors import ConfigError, DeviceError
from bci_daemon.sources import bluetooth, brainflow
from tests.support.bluetooth import BUILT_IN, DONGLE, HEADSET, SERIAL, Bluetooth
from tests.support.source_reader import reading
from tests.support.unicorn import START, STOP, frame

OURS, ANOTHER = {HEADSET: SERIAL}, {"60:B6:47:00:00:07": "UN-2022.01.07"}
FRAMES = [frame(range(8), counter) for counter in range(3)]


@pytest.fixture(autouse=True)
def computer(monkeypatch, tmp_path):
    computer = Bluetooth(tmp_path)
    computer.answer = lambda sent: (bytes(3) + FRAMES[0] + FRAMES[1]) * (sent == START)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(bluetooth, "socket", computer)
    yield computer
    computer.close()


def failure(device=f"unicorn:{HEADSET}", **sections):
    with reading(device, **sections) as reader, pytest.raises(DeviceError) as caught:
        reader.open()
    return str(caught.value)


@pytest.mark.parametrize("paired_request", ["paired-devices", "devices Paired"])
@pytest.mark.parametrize("adapters", [{DONGLE: OURS}, {BUILT_IN: {}, DONGLE: OURS}])
def test_old_and_new_bluez_list_the_paired_unicorns_alone(computer, adapters, paired_request):
    computer.set_up(adapters, paired_request=paired_request)
    assert [(one.address, one.name) for one in bluetooth.paired_unicorns()] == [(HEADSET, SERIAL)]


@pytest.mark.parametrize("script", ["exec /bin/sleep 9", "exit 134"])
def test_a_bluez_that_hangs_or_crashes_leaves_the_pairing_unknown(computer, monkeypatch, script):
    monkeypatch.setattr(bluetooth, "_ANSWER_S", 0.2)
    computer.program.write_text(f"#!/bin/sh\n{script}\n")
    with pytest.raises(bluetooth.PairingUnknown, match="systemctl start bluetooth"):
        bluetooth.paired_unicorns()


def test_an_address_is_reached_through_an_rfcomm_socket_even_without_bluetoothctl(computer):
    computer.program.unlink()
    with reading(f"unicorn:{HEADSET.lower()}", unicorn={"rfcomm_channel": 2}) as reader:
        reader.open()
        assert computer.dialled == (DONGLE, HEADSET, 2)
        assert computer.headset_end.recv(100) == STOP + START
        computer.headset_end.sendall(FRAMES[2])
        assert reader.read().counters.tolist() == [2]
        computer.headset_end.close()
        with pytest.raises(DeviceError, match="was lost"):
            reader.read()


@pytest.mark.parametrize("paired_with", [BUILT_IN, DONGLE])
def test_of_two_adapters_the_paired_one_dials(computer, paired_with):
    computer.set_up({BUILT_IN: {}, DONGLE: {}} | {paired_with: OURS})
    with reading(f"unicorn:{HEADSET}") as reader:
        reader.open()
    assert computer.dialled[0] == paired_with


@pytest.mark.parametrize(
    ("adapters", "off", "told"),
    [
        ({}, (), "no Bluetooth adapter. Plug in"),
        ({DONGLE: OURS}, [DONGLE], "rfkill unblock"),
        ({BUILT_IN: OURS, DONGLE: {}}, [BUILT_IN], f"adapter {BUILT_IN}, which is switched off"),
        ({DONGLE: ANOTHER}, (), f"type at its prompt: scan on, pair {HEADSET}"),
    ],
)
def test_the_computers_fault_is_not_blamed_on_the_headset(computer, adapters, off, told):
    computer.set_up(adapters, off)
    assert told in failure()


def test_a_missing_adapter_is_told_from_a_headset_that_is_off_without_bluetoothctl(computer):
    computer.program.unlink()
    computer.headset_is_on = False
    assert "Switch the headset on" in failure()
    computer.set_up({})
    computer.program.unlink()
    assert "rfkill unblock" in failure()


def test_a_python_without_bluetooth_sockets_gets_the_other_way(monkeypatch):
    monkeypatch.delattr(Bluetooth, "AF_BLUETOOTH")
    with reading(f"unicorn:{HEADSET}") as reader, pytest.raises(ConfigError, match="rfcomm bind"):
        reader.open()


@pytest.fixture
def asked_of_brainflow(monkeypatch):
    """The serial numbers that reached the maker's library, which finds no headset."""
    serial_numbers = []

    def prepare_session(board):
        serial_numbers.append(board.input_json)
        raise brainflow.BrainFlowError("no headset", 7)

    monkeypatch.setattr(brainflow._Board, "prepare_session", prepare_session)
    return serial_numbers


def test_brainflow_is_given_the_serial_number_of_the_paired_unicorn(asked_of_brainflow):
    failure("brainflow:unicorn")
    assert SERIAL.encode() in asked_of_brainflow[0]


@pytest.mark.parametrize(("paired", "told"), [({}, "not paired"), (OURS | ANOTHER, "Several")])
def test_brainflow_never_takes_whichever_unicorn_is_in_range(
    computer, asked_of_brainflow, paired, told
):
    computer.set_up({DONGLE: paired})
    assert told in failure("brainflow:unicorn")
    computer.program.unlink()
    assert "source.brainflow.serial_number" in failure("brainflow:unicorn")
    assert not asked_of_brainflow
    failure("brainflow:unicorn", brainflow={"serial_number": SERIAL})
    assert asked_of_brainflow
