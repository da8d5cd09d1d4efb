"""What outlasts a restart, and when the daemon calls for help; on an injected clock."""

import asyncio
import shutil
from dataclasses import replace
from itertools import count

import pytest

from bci_daemon.errors import UserError
from bci_daemon.folders import state_folder
from bci_daemon.service.markers import Marker, stop_is_stored, write_marker
from bci_daemon.service.process import Reloader
from tests.support.faults import lost
from tests.support.rig import Rig
from tests.support.toy import toy_model


async def stays_disarmed(rig, reason_kind):
    await asyncio.sleep(8)
    status = await rig.ask("status")
    assert (status["gate"], status["reason_kind"]) == ("disarmed", reason_kind)


async def test_a_helpers_disarming_outlasts_auto_arm_and_a_restart_until_a_helper_arms():
    async with Rig().running() as rig:
        await rig.ask("disarm")
    async with Rig().running() as rig:
        await stays_disarmed(rig, "disarmed")
    for helper_arms in (True, False):
        async with Rig(helper_arms=helper_arms).running() as rig:
            await rig.drive()


async def test_auto_arm_does_not_arm_on_a_model_that_a_reload_swapped_in():
    async with Rig().running() as rig:
        await rig.drive()
        rig.think("rest")
        await rig.daemon.reconfigure(rig.settings, toy_model(commands=("rest", *["right"] * 3)))
        await stays_disarmed(rig, "disarmed")
    async with Rig().running() as rig:
        await stays_disarmed(rig, "disarmed")
        assert (await rig.ask("arm"))["gate"] == "armed"


async def test_a_stop_that_cannot_be_stored_says_so_and_is_stored_as_soon_as_it_can_be():
    async with Rig().running() as rig:
        await rig.drive()
        shutil.rmtree(state_folder())
        state_folder().touch()
        refusal = await rig.ask("stop")
        assert (rig.gate, rig.moving) == ("stopped", False)
        assert "will not outlast a restart" in refusal["cause"]
        assert "Cannot keep the emergency stop" in rig.daemon.snapshot.warnings[-1]
        state_folder().unlink()
        await rig.until(lambda: stop_is_stored(state_folder()), within_s=1.2)
        assert rig.daemon.snapshot.warnings == ()


@pytest.mark.parametrize(("operation", "kind"), [("stop", "stopped"), ("disarm", "disarmed")])
async def test_a_stop_whose_file_is_removed_behind_the_daemon_still_lasts(operation, kind):
    async with Rig().running() as rig:
        await rig.ask(operation)
        shutil.rmtree(state_folder())
        await asyncio.sleep(0.2)
    async with Rig().running() as rig:
        await asyncio.sleep(8)
        assert (await rig.ask("status"))["reason_kind"] == kind


async def test_a_daemon_that_could_not_store_a_stop_does_not_arm_by_itself():
    probe = state_folder() / "probe"
    probe.mkdir(parents=True)  # fails the daemon's trial write, even for root
    async with Rig(helper_arms=True).running() as rig:
        await stays_disarmed(rig, "cannot_store_stop")
        probe.rmdir()
        await rig.drive()


async def test_a_stop_that_was_left_on_disk_reaches_a_running_daemon():
    async with Rig().running() as rig:
        await rig.drive()
        write_marker(state_folder(), Marker.STOPPED, present=True)
        await rig.until(lambda: rig.gate == "stopped" and not rig.moving, within_s=0.11)
        await rig.ask("reset")
        await rig.drive()


async def test_a_reload_that_fails_in_an_unforeseen_way_keeps_the_old_settings():
    async with Rig().running() as rig:
        await rig.drive()
        waiting, rig.loop.clock.thread_busy = rig.loop.clock.thread_busy, lambda: True
        with pytest.raises(UserError, match=r"old settings stay.*ZeroDivisionError"):
            await Reloader(rig.daemon, lambda: 1 / 0).reload()
        rig.loop.clock.thread_busy = waiting
        await rig.drive()


async def test_lasting_trouble_calls_once_and_the_call_stands_until_a_helper_answers():
    async with Rig(help={"trouble_after_s": 20}).running() as rig:
        await rig.drive()
        rig.headset.present = False
        await asyncio.sleep(19)
        assert rig.daemon.snapshot.call is None
        await asyncio.sleep(2)
        call = (await rig.ask("status"))["call"]
        assert (call["cause"], "switched off" in call["text"]) == ("trouble", True)
        assert any("CALL FOR HELP" in line for line in rig.notifications)
        assert (await rig.ask("answer"))["call"] is None
        await asyncio.sleep(60)
        assert [entry["event"] for entry in rig.log].count("call") == 1
        rig.headset.present = True
        await rig.drive()
        rig.headset.present = False
        await asyncio.sleep(25)
    async with Rig().running() as rig:
        await rig.drive()
        assert rig.daemon.snapshot.call.cause == "restart"


def losing_a_packet_every(seconds):
    chunks = count()
    return lambda chunk: [chunk] if next(chunks) % round(25 * seconds) else []


@pytest.mark.parametrize(
    ("parked", "every_s", "calls"), [(False, 3, 1), (True, 2.4, 1), (True, 6, 1), (True, 14, 0)]
)
async def test_trouble_that_leaves_no_time_to_call_for_help_calls_once(parked, every_s, calls):
    async with Rig(steering={"mode": "guided"}, help={"trouble_after_s": 6}).running() as rig:
        await rig.until(lambda: rig.gate == "armed", within_s=15)
        if parked:
            rig.daemon.pipeline.gate.park("by the person")
        rig.headset.tamper = losing_a_packet_every(every_s)
        for _ in range(3):
            await asyncio.sleep(15)
            await rig.ask("answer")
        assert [entry["event"] for entry in rig.log].count("call") == calls


async def test_someone_who_drives_between_short_troubles_calls_nobody():
    async with Rig(help={"trouble_after_s": 8}).running() as rig:
        for _ in range(6):
            await rig.drive()
            rig.headset.tamper = lost()
            await rig.until(lambda: not rig.moving, within_s=1)
        assert rig.daemon.snapshot.call is None


async def test_a_car_that_a_helper_disarmed_calls_nobody():
    async with Rig().running() as rig:
        await rig.drive()
        await rig.ask("disarm")
        rig.headset.present = False
        await asyncio.sleep(100)
        assert rig.daemon.snapshot.call is None


async def test_a_low_battery_calls_once_though_its_figure_wavers():
    async with Rig().running() as rig:
        await rig.drive()
        calls = []
        for percent in (16, 15, 20, 13):
            rig.headset.tamper = lambda chunk, p=percent: [replace(chunk, battery_percent=p)]
            await asyncio.sleep(0.5)
            calls.append(rig.daemon.snapshot.call and rig.daemon.snapshot.call.cause)
            await rig.ask("answer")
        assert calls == [None, "battery", None, None]


async def crash_while(doing):
    with pytest.raises(ZeroDivisionError):
        async with Rig().running() as rig:
            await rig.drive()
            await doing(rig)
            rig.daemon.poll = lambda: 1 / 0
            await asyncio.sleep(1)


@pytest.mark.parametrize(
    ("before", "auto_arm", "has_headset", "calls"),
    [
        ("status", True, False, True),
        ("status", False, True, True),
        ("status", True, True, False),
        ("disarm", True, False, False),
        ("stop", True, False, False),
    ],
)
async def test_whoever_a_crash_leaves_stranded_is_called_for(before, auto_arm, has_headset, calls):
    await crash_while(lambda rig: rig.ask(before))
    rig = Rig(help={"trouble_after_s": 20}, safety={"auto_arm": auto_arm})
    rig.headset.present = has_headset
    async with rig.running():
        await asyncio.sleep(25)
        assert bool(rig.daemon.snapshot.call) == calls


async def test_after_an_orderly_end_nobody_is_taken_to_be_in_the_chair():
    async with Rig().running() as rig:
        await rig.drive()
    rig = Rig(help={"trouble_after_s": 20})
    rig.headset.present = False
    async with rig.running():
        await asyncio.sleep(25)
        assert rig.daemon.snapshot.call is None
