import socket

from bci_daemon.setup import discovery
from tests.support.emulator import ToyPerson
from tests.support.lsl import UNICORN_COLUMNS, LslEmulator, outlet


def devices(findings):
    return [candidate.device for candidate in findings.candidates]


def test_rfcomm_ports(tmp_path):
    for name in ("rfcomm0", "ttyACM0"):
        (tmp_path / name).touch()
    assert devices(discovery.rfcomm_ports(tmp_path)) == [f"unicorn:{tmp_path}/rfcomm0"]
    assert discovery.rfcomm_ports(tmp_path / "absent") == discovery.Search()


def test_lsl_streams_that_may_be_eeg():
    motion = outlet("motion", ["x"], 32, kind="Motion")
    with LslEmulator(ToyPerson(), UNICORN_COLUMNS, labelled=False) as stream:
        layouts = {one.device: one.lsl_layout for one in discovery.lsl_streams().candidates}
    assert layouts[stream.device] == "unicorn"
    assert f"lsl:{motion.get_info().name()}" not in layouts


def test_whether_cortex_answers():
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        url = f"wss://127.0.0.1:{port.getsockname()[1]}"
        assert discovery.cortex_service(url) == discovery.Search()
        port.listen()
        assert devices(discovery.cortex_service(url)) == ["cortex"]
    assert "not an address" in discovery.cortex_service("wss://").trouble
