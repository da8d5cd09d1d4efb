"""Operating, reconnecting and reconfiguring the daemon, on an injected clock."""

import asyncio
import re
from contextlib import suppress
from itertools import pairwise
from unittest.mock import Mock

import pytest

from bci_daemon.car.base import CarStatus
from bci_daemon.config.schema import SteeringSettings
from bci_daemon.errors import ConfigError
from bci_daemon.folders import state_folder
from bci_daemon.pipeline.control.gate import Origin
from bci_daemon.reasons import Kind, Reason
from bci_daemon.service import announcer
from bci_daemon.service.markers import Marker
from tests.conftest import ROOT
from tests.support.rig import Rig
from tests.support.toy import toy_model


@pytest.mark.parametrize("operation", ["stop", "disarm"])
async def test_an_operator_stops_the_car_at_once_and_outranks_auto_arm(operation):
    async with Rig().running() as rig:
        await rig.drive()
        asked_s = rig.now_s()
        await rig.ask(operation)
        assert (rig.moving, rig.now_s()) == (False, asked_s)
        await rig.until_told("from the command line")
        rig.think("rest")
        await asyncio.sleep(5)
        rig.think("left")
        await rig.stays_still(5)


async def test_a_stop_stays_latched_across_a_restart_until_a_reset():
    async with Rig().running() as rig:
        await rig.ask("stop")
    async with Rig().running() as rig:
        await asyncio.sleep(10)
        await rig.until_told("emergency stop")
        assert "bci reset" in (await rig.ask("arm"))["cause"]
        assert (await rig.ask("reset"))["gate"] == "disarmed"
    async with Rig().running() as rig:
        await rig.drive()


async def test_the_button_on_the_car_latches_the_gate():
    async with Rig().running() as rig:
        await rig.drive()
        rig.car.press_stop()
        await rig.until_told("button on the car", within_s=0.2)
        await rig.stays_still(5)
        await rig.ask("reset")
        await rig.drive()


async def test_an_obstacle_is_a_reason_but_does_not_strand_the_person():
    async with Rig().running() as rig:
        await rig.drive("forward")
        rig.car.status = lambda: CarStatus(obstacle=True)
        await rig.until_told("obstacle")
        rig.think("left")
        await rig.until(lambda: rig.daemon.decision.command == "left", within_s=3)
        assert (await rig.ask("status"))["reason"] == ""


async def test_an_obstacle_is_also_the_reason_when_it_blocks_the_run_after_a_turn():
    async with Rig(steering={"mode": "guided"}).running() as rig:
        rig.car.status = lambda: CarStatus(obstacle=True)
        await rig.drive("left")
        assert rig.daemon.snapshot.reason is None
        await rig.until_told("obstacle")
        assert rig.daemon.decision.command == "left"


@pytest.mark.parametrize("order", [("headset", "car"), ("car", "headset")])
async def test_devices_may_arrive_in_any_order_however_late(order):
    rig = Rig()
    rig.headset.present = rig.car.present = False
    async with rig.running():
        await rig.until_told("unplugged")
        assert "switched off" in (await rig.ask("status"))["headset"]["trouble"]
        await asyncio.sleep(120)
        pauses_s = [later - earlier for earlier, later in pairwise(rig.car.opened_at_s)]
        assert pauses_s[:3] == [0.25, 0.5, 1] and max(pauses_s) == pytest.approx(4)
        assert sum(entry["event"] == "car unavailable" for entry in rig.log) == 1
        assert "WATCHDOG=1" in rig.notifications
        getattr(rig, order[0]).present = True
        await asyncio.sleep(15)
        assert rig.gate == "disarmed"
        getattr(rig, order[1]).present = True
        await rig.drive()


async def test_new_settings_stop_the_car_and_then_apply():
    async with Rig().running() as rig:
        await rig.drive()
        slower = SteeringSettings(turn_speed=0.2)
        await rig.daemon.reconfigure(
            rig.settings.model_copy(update={"steering": slower}), rig.model
        )
        assert not rig.moving
        await rig.drive()
        assert rig.car.pose.right == 0.2


async def test_settings_that_do_not_suit_the_model_change_nothing():
    async with Rig().running() as rig:
        await rig.drive()
        wrong = SteeringSettings(words={"links": "left"})
        with pytest.raises(ConfigError, match="links"):
            await rig.daemon.reconfigure(
                rig.settings.model_copy(update={"steering": wrong}), rig.model
            )
        assert rig.daemon.settings is rig.settings


async def test_another_model_disarms():
    async with Rig().running() as rig:
        await rig.drive()
        await rig.daemon.reconfigure(rig.settings, toy_model(fit=False))
        assert (rig.gate, rig.moving) == ("disarmed", False)
        assert "not fit" in (await rig.ask("status"))["warnings"][0]


async def test_the_car_cannot_be_armed_while_inhibited():
    async with Rig().running() as rig:
        await rig.drive()
        rig.daemon.inhibit(Origin.CALIBRATION, Reason(Kind.CALIBRATING))
        await rig.stays_still(8)
        assert "calibrating" in (await rig.ask("arm"))["cause"]


async def test_a_failing_task_stops_the_motors_before_anything_is_closed():
    rig, moving_at_close = Rig(), []

    async def slow_close():
        moving_at_close.append(rig.moving)
        await asyncio.sleep(1)

    rig.headset.close = slow_close
    with pytest.raises(ZeroDivisionError):
        async with rig.running():
            await rig.drive()
            rig.headset.tamper = lambda chunk: 1 / 0
            await asyncio.wait([rig.task])
    assert moving_at_close == [False]


async def test_an_unknown_request_is_refused():
    async with Rig().running() as rig:
        assert "no request 'dance'" in (await rig.ask("dance"))["cause"]
        assert "does not understand" in (await rig.ask(["arm"]))["cause"]


async def test_the_cap_on_holding_is_a_reason_until_the_person_rests():
    async with Rig(steering={"mode": "hold", "max_hold_s": 1}).running() as rig:
        await rig.drive()
        await rig.until_told("max_hold_s", within_s=1.2)
        await rig.stays_still(3)
        rig.think("rest")
        await rig.until(lambda: not rig.daemon.status()["reason"], within_s=3)
        await rig.drive()


async def test_a_reload_never_ends_a_daemon_that_still_waits_for_its_headset():
    rig = Rig()
    rig.headset.present = False
    async with rig.running():
        await rig.until_told("switched off")
        await rig.daemon.reconfigure(rig.settings, rig.model)
        rig.headset.open = Mock(side_effect=ConfigError("a mistyped setting", "Correct it."))
        await rig.until_told("mistyped")
        assert not rig.task.done()


async def test_a_reload_does_not_hide_hung_inference_from_systemd():
    async with Rig().running() as rig:
        await rig.drive()
        rig.model.fault = "hang"
        await rig.until_told("hung")
        await rig.daemon.reconfigure(rig.settings, rig.model)
        await asyncio.sleep(1)
        rig.notifications.clear()
        await asyncio.sleep(5)
        assert "WATCHDOG=1" not in rig.notifications
        assert "hung" in rig.daemon.status()["reason"]
        rig.model.release()
        await rig.drive()


@pytest.mark.parametrize("stopped", [False, True])
async def test_a_log_that_fails_ends_the_daemon_and_loses_no_stop(monkeypatch, stopped):
    """As when its terminal is closed, or the disk that takes its log is full."""
    with pytest.raises(BrokenPipeError):
        async with Rig().running() as rig:
            await rig.drive()
            broken = Mock(side_effect=BrokenPipeError)
            monkeypatch.setattr(announcer, "log", Mock(info=broken, warning=broken))
            if stopped:
                with suppress(BrokenPipeError):
                    rig.daemon.operate("stop", "a test")
            rig.headset.present = False
            await asyncio.wait([rig.task], timeout=30)
            outcome = (rig.task.done(), rig.moving, (state_folder() / Marker.STOPPED).exists())
    assert outcome == (True, False, stopped)


def test_whatever_follows_the_daemon_reads_its_snapshot():
    reaching_in = re.compile(r"(?<!bci_)daemon\.(pipeline|decision)\b")
    sources = (ROOT / "bci_daemon").rglob("*.py")
    assert [path.name for path in sources if reaching_in.search(path.read_text())] == []
