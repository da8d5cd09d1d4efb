import math
import statistics

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bci_daemon.car.factory import make_car
from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import RADIUS_M, Pose, SimulatedCar
from bci_daemon.config.schema import CarSettings
from bci_daemon.stream import Echo, Ranges

FORWARD, BACKWARD, LEFT = (0.6, 0.6), (-0.6, -0.6), (-0.5, 0.5)


class Car(SimulatedCar):
    """Armed, on a clock of its own, and exact unless it is given a seed."""

    def __init__(self, seed=None, **options):
        self.now_s = 100.0
        super().__init__(lambda: self.now_s, seed=seed, **options)
        self.set_armed(True)

    def steer(self, wheels, decisions):
        for _ in range(decisions):
            self.drive(*wheels)
            self.now_s += 0.1
        self.halt()
        return self

    def listen(self, duration_s):
        for _ in range(round(duration_s / 0.01)):
            self.now_s += 0.01
            yield self.status()


def test_the_default_step_is_a_quarter_turn_on_the_spot():
    pose = Car().steer(LEFT, 6).steer(FORWARD, 10).pose
    assert (pose.x_m, pose.y_m, pose.heading_rad) == pytest.approx((0, 0.3, math.pi / 2), abs=1e-9)


def test_an_arc_comes_full_circle():
    car = Car()
    car.put_down(Pose(1.0, 2.0), None)
    pose = car.steer((0.0, 0.8), 30).pose
    assert (pose.x_m, pose.y_m, pose.heading_rad) == pytest.approx((1, 2, 2 * math.pi))


def test_one_order_moves_it_for_one_lease_however_late_we_look():
    car = Car()
    car.drive(1, 1)
    car.now_s += 0.249
    assert car.pose.left == 0.8
    car.now_s += 1e7
    assert (car.pose.x_m, car.pose.left) == (pytest.approx(0.1), 0)


def test_its_errors_are_a_cheap_cars_and_follow_from_the_seed():
    poses = [Car(seed).steer(FORWARD, 10).pose for seed in range(100)]
    assert statistics.stdev(pose.x_m / 0.3 for pose in poses) == pytest.approx(0.08, abs=0.02)
    assert 2 < max(abs(math.degrees(pose.heading_rad)) for pose in poses) < 5
    assert Car(7).steer(FORWARD, 10).pose == poses[7]


def test_the_sonars_measure_from_the_rim():
    car = Car()
    car.put_down(Pose(0.2, 0.1, math.pi), MAZE)
    assert car.status().ranges == Ranges(front=Echo(0.5), left=Echo(0.4), right=Echo(0.2))


def test_on_the_endless_floor_nothing_echoes_and_without_sonars_there_are_no_ranges():
    assert Car().status().ranges == Ranges(Echo(None), Echo(None), Echo(None))
    assert Car(maze=MAZE, sonars=False).steer(FORWARD, 3).status().ranges is None


def test_the_sonars_are_as_slow_as_real_ones():
    heard = [status.ranges for status in Car(maze=MAZE).listen(2)]
    oldest_s = [max(getattr(each, side).age_s for each in heard) for side in Ranges.__slots__]
    assert oldest_s == pytest.approx([0.12, 0.24, 0.24], abs=0.011)


def test_a_wall_met_at_a_slant_is_not_heard():
    assert MAZE.echo_m(0j, math.radians(-60)) == pytest.approx(0.4 / math.cos(math.radians(15)))
    assert MAZE.echo_m(0j, math.radians(-30)) is None


def test_the_end_of_a_wall_is_heard_only_from_near_by():
    assert MAZE.echo_m(1.6 + 0.4j, math.pi) == pytest.approx(0.4)
    assert MAZE.echo_m(1.9 + 0.4j, math.pi) != pytest.approx(0.7)


def test_it_stops_short_of_a_wall_ahead_though_echoes_are_lost():
    car = Car(seed=1)
    car.put_down(Pose(0.5, 0, math.pi), MAZE)
    heard = list(car.steer(FORWARD, 400).listen(30))
    assert 0.17 < MAZE.clearance_m(car.pose.place) - RADIUS_M < 0.25
    assert any(status.ranges.front.range_m is None for status in heard)
    assert sum(not status.obstacle for status in heard) < 30
    assert car.collisions == 0


def test_a_wall_behind_stops_the_car_and_each_move_into_it_counts_once():
    car = Car(maze=MAZE).steer(BACKWARD, 9)
    assert car.collisions == 0
    car.steer(BACKWARD, 10).steer(BACKWARD, 10).steer(LEFT, 6)
    assert (car.collisions, car.pose.x_m) == (2, pytest.approx(-0.29, abs=0.011))


@given(st.lists(st.tuples(st.floats(-1, 1), st.floats(-1, 1)), max_size=10), st.integers(0, 9))
def test_no_driving_passes_through_a_wall(moves, seed):
    car = Car(seed, maze=MAZE, sonars=False)
    for wheels in moves:
        assert MAZE.clearance_m(car.steer(wheels, 20).pose.place) >= RADIUS_M
        assert MAZE.route(car.pose.place, 0j)[-1] == 0


def test_the_config_chooses_the_maze():
    assert [make_car(CarSettings(maze=maze)).maze for maze in (False, True)] == [None, MAZE]
