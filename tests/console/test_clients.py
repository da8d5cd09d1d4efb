"""Pages that are slow, dead, confused or flooding."""

import asyncio
import os
from contextlib import ExitStack

import pytest

from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.console import session
from bci_daemon.console.connections import PacedConnection
from bci_daemon.console.feed import Outbox
from tests.support.console import Console
from tests.support.daemon import wait_for
from tests.support.page_client import PageClient, connect, frame, get
from tests.support.toy import toy_model


@pytest.fixture
def console():
    with Console(toy_model()) as running:
        yield running


def test_a_stop_is_heard_in_a_flood_that_is_otherwise_ignored(console):
    with PageClient(console.url) as page:
        page.until()
        page.socket.sendall(frame({"do": "traces", "id": 7}) * 3000 + frame({"do": "stop"}))
        replies = 0
        while (message := page.receive()).get("gate") != "stopped":
            replies += message["kind"] == "reply"
    assert 0 < replies < 1500


def test_the_loop_never_has_more_than_a_little_of_a_flood_to_parse(console, monkeypatch):
    reads, updated = [], PacedConnection.buffer_updated
    monkeypatch.setattr(
        PacedConnection, "buffer_updated", lambda self, n: (reads.append(n), updated(self, n))
    )
    with PageClient(console.url) as page:
        page.socket.sendall(frame({"do": "alive"}) * 3000 + frame({"do": "stop"}))
        page.until(gate="stopped")
    assert sum(reads) > 60_000 and max(reads) <= 2048


def test_idle_and_garbled_connections_do_not_lock_the_operator_out(console, capfd):
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(console.url)) for _ in range(60)]
        idle[-1].sendall(b"\x16\x03\x01 not http\r\n\r\n")
        page = stack.enter_context(PageClient(console.url))
        page.send("stop")
        page.until(gate="stopped")
        assert idle[0].recv(1) == b""
    assert "Traceback" not in capfd.readouterr().err


def test_idle_connections_hold_few_files_and_a_page_with_no_place_left_can_still_stop(console):
    def open_files():
        return len(os.listdir("/proc/self/fd"))  # noqa: PTH208

    before = open_files()
    with ExitStack() as stack:
        ours = [stack.enter_context(PageClient(console.url)) for _ in range(16)]
        for number in range(200):
            silent = PageClient(console.url, token=None) if number % 2 else connect(console.url)
            ours.append(stack.enter_context(silent))
            ours[number % 16].send("alive")
        assert open_files() - before - len(ours) <= 16 + 32 + 1
        with PageClient(console.url, token=None) as late:
            late.send("hello", stop=True)
            assert late.receive() == {"kind": "refused", "why": "crowded", "stopped": True}
    assert console.status()["gate"] == "stopped"


def test_nonsense_is_ignored_and_an_oversized_message_ends_only_that_page(console):
    nonsense = [b"{", b"[]", b"[" * 3000, {"do": "fly"}, {"do": "arm", "seen": "NaN"}]
    with PageClient(console.url) as page:
        page.socket.sendall(b"".join(map(frame, nonsense)))
        assert "In action" in page.ask("calibration", order={"action": "fly"})["error"]
        bad = {"action": "preview", "choices": {"trials": -1}}
        assert "In trials" in page.ask("calibration", order=bad)["error"]
        assert "no word" in page.ask("think", word="no such word")["error"]
        page.socket.sendall(frame(b" " * 5000))
        wait_for(lambda: page.receive() is None)
    assert get(console.url)[0] == 200


def test_an_order_to_arm_that_sat_in_a_buffer_is_refused(console):
    console.until(reason="ready")
    with PageClient(console.url) as page:
        now = page.until()["now"]
        assert "arrived late" in page.ask("arm", seen=now - 5)["error"]
        assert console.status()["gate"] == "disarmed"
        page.until()
        assert "error" not in page.ask("arm")
        console.until("armed")


def test_a_page_that_has_stopped_answering_is_dropped(console, monkeypatch):
    monkeypatch.setattr(session, "_DEAD_S", 0.5)
    with PageClient(console.url) as page:
        wait_for(lambda: page.receive() is None)
    assert console.status()["headset"]["connected"]


def test_a_page_that_is_behind_gets_the_newest_state_and_holds_little_memory():
    outbox = Outbox()
    outbox.wants_samples = True
    for number in range(10_000):
        outbox.update(str(number), b"%d" % number)

    async def take_two():
        return await outbox.take(), await outbox.take()

    state, samples = asyncio.run(take_two())
    assert state == "9999" and int(samples) > 9900


def test_a_page_cannot_choose_where_a_model_is_written(console, tmp_path):
    with PageClient(console.url) as page:
        order = {"action": "preview", "out": str(tmp_path / "absent" / "m.onnx")}
        assert "error" not in page.ask("calibration", order=order)


def test_a_page_that_closes_pauses_the_sitting_that_it_showed(console):
    with PageClient(console.url) as page:
        page.ask("calibration", order={"action": "start", "consent": True})
        wait_for(lambda: console.service.sitting)
    wait_for(lambda: console.order("watch")["stage"] == "paused")
    assert console.order("watch")["note"] == "the page that showed the cues has gone"


def test_a_real_car_gets_no_course():
    class RealCar:
        simulated = False
        __getattr__ = SimulatedCar().__getattribute__

    with Console(car=RealCar()) as console, PageClient(console.url) as page:
        assert "drives a real one" in page.ask("practice", on=True)["error"]
        assert (page.until()["pose"], page.until()["practice"]) == (None, None)
