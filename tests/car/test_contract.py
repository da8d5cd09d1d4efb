"""What every car promises: the simulated one, and the firmware behind a real serial link."""

import asyncio
import math
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from bci_daemon.car.base import NOT_CONNECTED
from bci_daemon.car.factory import make_car
from bci_daemon.config.schema import CarSettings
from tests.support.board import Board
from tests.support.board_rig import OFF
from tests.support.board_waiting import drive_until, until


@pytest.fixture(params=["sim", "serial"])
def bench(request):
    """A car, and the view of someone who stands beside it."""
    with ExitStack() as stack:
        if request.param == "sim":
            car = make_car(CarSettings())
            wheels, press = lambda: (car.pose.left, car.pose.right), car.press_stop
        else:
            board = stack.enter_context(Board(resets_on_open=False))
            car = make_car(CarSettings(device=f"serial:{board.port}"))
            wheels, press = lambda: board.wheels, board.press_button
        runner = stack.enter_context(asyncio.Runner())
        runner.run(car.open())
        stack.callback(lambda: runner.run(car.close()))

        def drive(*order):
            runner.run(drive_until(car, lambda: wheels() == order, order))

        def stays_still(order=(0.5, 0.5)):
            runner.run(until(lambda: wheels() == OFF))
            end_s = time.monotonic() + 0.15
            while time.monotonic() < end_s:
                car.drive(*order)
                runner.run(asyncio.sleep(0.02))
                assert wheels() == OFF

        yield SimpleNamespace(
            car=car, run=runner.run, wheels=wheels, press=press, drive=drive, still=stays_still
        )


def test_opens_disarmed(bench):
    bench.still()
    bench.drive(-0.5, 0.3)


def test_nothing_but_drive_renews_the_lease(bench):
    bench.drive(0.5, 0.5)

    def has_stopped():
        bench.car.set_armed(True)
        return bench.wheels() == OFF

    async def watched():
        watching = asyncio.create_task(bench.car.watch())
        await until(has_stopped)
        assert watching.cancel()

    bench.run(watched())


@pytest.mark.parametrize("order", [(0, 0), (math.nan, 0.5), (0.5, math.inf)])
def test_an_empty_or_senseless_order_stops_it(bench, order):
    bench.drive(0.5, 0.5)
    bench.car.drive(*order)
    bench.still(order)


def test_an_excessive_order_is_bounded(bench):
    bench.run(drive_until(bench.car, lambda: bench.wheels()[0] >= 0.8, (50, -50)))
    assert -1 <= bench.wheels()[1] < 0 < bench.wheels()[0] <= 1


def test_disarming_stops_it_and_forbids_more(bench):
    bench.drive(0.5, 0.5)
    bench.car.set_armed(False)
    bench.still()


def test_the_button_latches_until_cleared_and_armed(bench):
    bench.drive(0.5, 0.5)
    bench.press()
    bench.run(until(lambda: bench.car.status().stop_pressed))
    bench.run(bench.car.open())
    bench.car.set_armed(True)
    bench.still()
    assert bench.car.status().stop_pressed
    bench.car.clear_stop()
    assert not bench.car.status().stop_pressed
    bench.still()
    bench.drive(0.5, 0.5)


def test_once_closed_it_ignores_orders_and_keeps_none_for_later(bench):
    bench.drive(0.5, 0.5)
    for _ in range(2):
        bench.run(bench.car.close())
    assert bench.car.status().trouble == NOT_CONNECTED
    bench.car.halt()
    bench.car.clear_stop()
    bench.car.set_armed(True)
    bench.still()
    bench.run(bench.car.open())
    bench.still()
    bench.drive(0.5, 0.5)
