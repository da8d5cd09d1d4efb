"""Faults of the headset and the model, against the running daemon on an injected clock."""

import asyncio
from dataclasses import replace

import numpy as np
import pytest

from tests.support import faults
from tests.support.rig import Rig


async def recovers_only_after_a_rest(rig):
    """The person has thought "left" all through the fault."""
    await rig.stays_still(6)
    assert rig.gate == "holding"
    await rig.drive("right")
    assert rig.car.pose.left > 0 > rig.car.pose.right


async def test_clean_signal_drives_on_through_the_counters_wraps():
    async with Rig().running() as rig:
        await rig.drive()
        for _ in range(100):
            await asyncio.sleep(0.1)
            assert rig.moving


@pytest.mark.parametrize("phase_s", [0, 0.04, 0.08])
@pytest.mark.parametrize("name", faults.FAULTS)
async def test_bad_signal_stops_the_car_in_time_and_is_named(name, phase_s):
    make_tamper, reason = faults.FAULTS[name]
    async with Rig().running() as rig:
        await rig.drive()
        await asyncio.sleep(phase_s)
        rig.headset.tamper = make_tamper()
        await rig.until(lambda: not rig.moving, within_s=0.39)
        await rig.until_told(reason)
        await rig.stays_still(1)
        rig.headset.tamper = None
        await recovers_only_after_a_rest(rig)


@pytest.mark.parametrize("name", ["silence", "flat"])
async def test_lasting_trouble_disarms_if_the_config_asks(name):
    async with Rig(safety={"disarm_after_s": 10}).running() as rig:
        await asyncio.sleep(4)
        assert (await rig.ask("arm"))["gate"] == "armed"
        rig.headset.tamper = faults.FAULTS[name][0]()
        await asyncio.sleep(11)
        assert "Not armed" in (await rig.ask("arm"))["cause"]
        rig.headset.tamper = None
        await rig.until_told("disarmed after lasting trouble", within_s=15)
        rig.think("left")
        await rig.stays_still(5)


@pytest.mark.parametrize("name", ["silence", "flat"])
async def test_lasting_trouble_that_passes_needs_no_helper(name):
    async with Rig(safety={}).running() as rig:
        await asyncio.sleep(4)
        await rig.ask("arm")
        rig.headset.tamper = faults.FAULTS[name][0]()
        await rig.stays_still(15)
        rig.headset.tamper = None
        await rig.drive()


async def test_a_headset_that_vanishes_and_returns_starts_afresh():
    async with Rig().running() as rig:
        await rig.drive()
        rig.headset.present = False
        await rig.until(lambda: not rig.moving, within_s=0.1)
        await rig.until_told("switched off")
        await rig.stays_still(1)
        rig.headset.present = True
        await rig.until_told("settling")
        await recovers_only_after_a_rest(rig)


@pytest.mark.parametrize("loss", [False, True])
@pytest.mark.parametrize("seconds", [0.6, 2.8, 5])
@pytest.mark.parametrize("pause", [Rig.freeze, Rig.suspend])
async def test_a_backlog_never_drives(pause, seconds, loss):
    """What queues up is a rest and then "left": all it would take, if it were fresh."""
    async with Rig().running() as rig:
        await rig.drive()
        rig.think("rest")
        await asyncio.sleep(3)
        now_s, lose = rig.now_s(), faults.lost()
        chunks = iter(range(10**6))

        def queued(chunk):
            behind_s = next(chunks) * 0.04
            rig.think("left" if 0.6 * seconds < behind_s < seconds else "rest")
            return lose(chunk) if loss else [chunk]

        rig.headset.tamper = queued
        pause(rig, seconds)
        await rig.until(lambda: rig.gate != "armed", within_s=0.2)
        assert rig.car.orders[-1][0] < now_s
        assert any("was paused" in entry.get("reason", "") for entry in rig.log)
        await rig.stays_still(8)
        rig.headset.tamper = None
        await rig.drive()


async def test_a_long_sleep_counts_as_lasting_trouble():
    async with Rig(safety={"disarm_after_s": 10}).running() as rig:
        await asyncio.sleep(4)
        await rig.ask("arm")
        rig.suspend(3600)
        await rig.until_told("disarmed after lasting trouble", within_s=10)


@pytest.mark.parametrize(("speed", "sent"), [(2, 500), (0.5, 125)])
async def test_a_wrong_rate_never_arms_and_both_rates_are_quoted(speed, sent):
    rig = Rig()
    rig.headset.speed = speed
    rig.think("left")
    async with rig.running():
        await rig.until_told(f"declares 250 Hz but sends about {sent} Hz")
        await rig.stays_still(15)
        assert {entry["state"] for entry in rig.log if entry["event"] == "gate"} == {"disarmed"}


async def test_a_rate_that_comes_right_again_is_soon_trusted():
    async with Rig().running() as rig:
        await asyncio.sleep(40)
        rig.headset.speed = 2
        await rig.until_told("sends about 500 Hz")
        await asyncio.sleep(5)
        rig.headset.speed = 1
        await rig.drive()


async def test_a_backlog_is_not_later_taken_for_a_wrong_rate():
    async with Rig().running() as rig:
        await rig.drive()
        rig.think("rest")
        rig.suspend(2)
        await asyncio.sleep(40)
        assert not any("declares" in entry.get("reason", "") for entry in rig.log)


async def test_a_rate_that_is_slightly_wrong_is_found_in_time():
    async with Rig().running() as rig:
        rig.headset.speed = 256 / 250
        await rig.until_told("declares 250 Hz but sends about 256 Hz", within_s=40)


async def test_a_large_offset_with_a_wild_start_moves_nothing():
    def wild(chunk):
        t_s = chunk.timestamps_s
        swing_uv = 50_000 * np.sin(2 * np.pi * 20 * t_s) * np.clip(2 - t_s, 0, 1)
        return [replace(chunk, samples_uv=chunk.samples_uv + 200_000 + swing_uv)]

    rig = Rig()
    rig.headset.tamper = wild
    async with rig.running():
        await rig.stays_still(12)
        await rig.drive()


@pytest.mark.parametrize(
    ("fault", "reason"), [("raise", "inference failed"), ("hang", "inference has hung")]
)
async def test_failing_inference_stops_the_car(fault, reason):
    async with Rig().running() as rig:
        await rig.drive()
        rig.model.fault = fault
        await rig.until(lambda: not rig.moving, within_s=0.29)
        await rig.until_told(reason)
        await rig.stays_still(1)
        rig.model.release()
        await recovers_only_after_a_rest(rig)


async def test_the_watchdog_is_fed_only_while_the_control_loop_turns():
    async with Rig().running() as rig:
        await rig.drive()
        assert "WATCHDOG=1" in rig.notifications
        rig.model.fault = "hang"
        await rig.until_told("hung")
        rig.notifications.clear()
        await asyncio.sleep(5)
        assert "WATCHDOG=1" not in rig.notifications
        rig.model.release()
        await rig.until(lambda: "WATCHDOG=1" in rig.notifications, within_s=2)


async def test_a_delay_that_only_the_source_can_see_is_cured_by_reconnecting():
    """As behind a buffer that overflowed and stays full: the count of samples looks prompt."""
    async with Rig().running() as rig:
        await rig.drive()
        rig.headset.tamper = lambda chunk: [replace(chunk, age_s=1.0)]
        await rig.until_told("discard the backlog", within_s=3.5)
        rig.headset.tamper = None
        await rig.drive()
