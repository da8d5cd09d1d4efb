import math
from types import SimpleNamespace

import pytest

from bci_daemon.car.simulated import Pose, SimulatedCar


@pytest.fixture
def clock():
    return SimpleNamespace(now_s=100.0)


@pytest.fixture
def car(clock):
    car = SimulatedCar(lambda: clock.now_s)
    car.set_armed(True)
    return car


def steer(car, clock, wheels, decisions):
    for _ in range(decisions):
        car.drive(*wheels)
        clock.now_s += 0.1
    car.halt()


def test_the_default_step_is_a_quarter_turn_on_the_spot(car, clock):
    steer(car, clock, (-0.5, 0.5), 6)
    steer(car, clock, (0.6, 0.6), 10)
    pose = car.pose
    assert (pose.x_m, pose.y_m, pose.heading_rad) == pytest.approx((0, 0.3, math.pi / 2))


def test_an_arc_comes_full_circle(car, clock):
    car.place(1.0, 2.0, 0.0)
    steer(car, clock, (0.0, 1.0), 24)
    pose = car.pose
    assert (pose.x_m, pose.y_m, pose.heading_rad) == pytest.approx((1, 2, 2 * math.pi))


def test_one_order_moves_it_for_one_lease_however_late_we_look(car, clock):
    car.drive(1, 1)
    clock.now_s += 0.249
    assert car.pose.left == 1
    clock.now_s += 60
    assert car.pose == Pose(x_m=0.125)
