"""Assistance with a perfect button, on the simulated car with its slow sonars and its errors."""

import cmath
import math
from dataclasses import replace

import pytest

from bci_daemon.car.maze import MAZE, Maze
from bci_daemon.car.simulated import Pose, SimulatedCar
from bci_daemon.config.schema import SteeringSettings
from bci_daemon.pipeline.control.assistance import LONGEST_MOVE_S, LONGEST_RUN_M, Assistance
from bci_daemon.stream import Echo, Ranges

SEEDS = range(4)


def walls(*ends):
    maze = Maze("+", 1.0)
    maze.walls = ends
    return maze


def corridor(length_m, width_m=0.8):
    side, end = width_m / 2 * 1j, length_m
    return [(-1 + side, end + side), (-1 - side, end - side), (end - side, end + side)]


class Drive:
    def __init__(self, maze, seed=0, pose=None, *, sonars=True, cap=1.0, **settings):
        self.now_s = 0.0
        self.faults = {}  # by sonar, what it reports in place of the truth
        self.car = SimulatedCar(lambda: self.now_s, sonars=sonars, seed=seed)
        self.car.put_down(pose or Pose(), maze)
        self.car.set_armed(True)
        self.assistance = Assistance(SteeringSettings(**settings), cap)
        self.wait()

    @property
    def place(self):
        return self.car.pose.place

    @property
    def ways(self):
        return [way.name for way in self.assistance.ways()]

    def tick(self):
        self.assistance.sense(replace(self.car.status().ranges or Ranges(), **self.faults))
        wheels = self.assistance.step()
        self.car.drive(*wheels)
        self.now_s += 0.1
        return wheels

    def wait(self):
        for _ in range(8):
            self.tick()

    def start(self, name):
        moves = (*self.assistance.ways(), *self.assistance.ways_back())
        self.assistance.start(next(move for move in moves if move.name == name))

    def finish(self):
        wheels = []
        while self.assistance.moving:
            wheels.append(self.tick())
            assert len(wheels) < 1000
        self.wait()
        return wheels[:-1]

    def go(self, name):
        self.start(name)
        return self.finish()

    def go_until(self, name, x_m):
        self.start(name)
        while self.place.real < x_m:
            assert any(self.tick())


@pytest.mark.parametrize("seed", SEEDS)
def test_each_choice_leads_to_the_next_fork_and_round_any_bend(seed):
    drive = Drive(MAZE, seed)
    assert drive.ways == ["forward"]
    for choice, cell, ways in [
        ("forward", 2, ["forward", "left"]),
        ("left", 1 + 2j, ["left", "right"]),
        ("left", 1j, ["turn_around"]),
        ("turn_around", 1 + 2j, ["forward", "right"]),
    ]:
        wheels = drive.go(choice)
        assert abs(drive.place - cell * MAZE.cell_m) < 0.2
        assert drive.ways == ways
        assert all(map(any, wheels)), "a move is one unbroken run of orders"
    assert drive.car.collisions == 0


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("heading_deg", [-20, 20])
def test_a_car_that_starts_askew_finds_the_middle_of_the_corridor(seed, heading_deg):
    drive = Drive(walls(*corridor(2.5)), seed, Pose(0, 0.1, math.radians(heading_deg)))
    drive.go("forward")
    assert drive.car.collisions == 0
    assert drive.place.real == pytest.approx(2.5 - 0.38, abs=0.06)
    assert abs(drive.place.imag) < 0.05


@pytest.mark.parametrize(
    ("maze", "sonars", "least_m", "most_m"),
    [
        (walls(*corridor(4)), True, 2.8, 3.05),
        (walls(*corridor(50)), True, 1.1, 1.3),
        (None, True, 1.1, 1.3),
        (None, False, 0.5, 0.7),
    ],
    ids=["long corridor", "no echo ahead", "open floor", "no sonars"],
)
def test_every_run_is_bounded_and_as_long_as_the_menu_says(maze, sonars, least_m, most_m):
    drive = Drive(maze, seed=None, sonars=sonars)
    expected_m = drive.assistance.ways()[0].travel_m
    drive.go("forward")
    assert least_m < drive.place.real < most_m
    assert drive.place.real == pytest.approx(expected_m, abs=0.1)
    assert expected_m <= LONGEST_RUN_M


def test_a_slow_car_is_bounded_by_time():
    drive = Drive(walls(*corridor(4)), drive_speed=0.2)
    assert len(drive.go("forward")) == LONGEST_MOVE_S * 10 == 150


@pytest.mark.parametrize(("cap", "fastest"), [(1.0, 0.6), (0.35, 0.35)])
def test_no_wheel_exceeds_the_configured_speed_or_the_cap(cap, fastest):
    drive = Drive(MAZE, cap=cap)
    wheels = drive.go("forward") + drive.go("left")
    assert max(abs(wheel) for pair in wheels for wheel in pair) == fastest
    assert drive.car.collisions == 0


def test_a_turn_is_timed_by_the_configured_quarter_turn():
    drive = Drive(MAZE, pose=Pose(1.6, 0), turn_s=1.1, turn_speed=0.3)
    assert drive.go("left")[:12] == [(-0.3, 0.3)] * 11 + [(0.01, 0.01)]


@pytest.mark.parametrize("sonars", [True, False], ids=["open floor", "no sonars"])
def test_where_the_person_aims_a_turn_and_a_turn_back_make_a_fine_one(sonars):
    drive = Drive(None, seed=None, sonars=sonars)
    assert drive.ways == ["forward", "left", "right"]
    drive.go("left")
    assert math.degrees(drive.car.pose.heading_rad) == pytest.approx(60, abs=2)
    drive.go("right")
    assert math.degrees(drive.car.pose.heading_rad) == pytest.approx(-15, abs=2)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_car_passes_a_doorway_ahead(seed):
    drive = Drive(walls((0.7 + 0.35j, 0.7 + 3j), (0.7 - 0.35j, 0.7 - 3j)), seed)
    drive.go("forward")
    assert drive.place.real > 0.8
    assert drive.car.collisions == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_narrow_door_in_a_wide_corridor_is_offered_and_entered(seed):
    _, *others = corridor(4, 1.1)
    drive = Drive(walls((-1 + 0.55j, 1 + 0.55j), (1.6 + 0.55j, 6 + 0.55j), *others), seed)
    drive.go("forward")
    assert drive.ways == ["forward", "left"]
    drive.go("left")
    assert drive.place.imag > 0.6
    assert drive.car.collisions == 0


def test_a_car_that_was_stopped_at_the_edge_of_a_turning_goes_to_its_middle_first():
    drive = Drive(MAZE, seed=None)
    drive.go_until("forward", 1.45)
    drive.assistance.halt()
    drive.wait()
    drive.start("left")
    while drive.tick()[0] > 0:
        pass
    assert drive.place.real == pytest.approx(1.6, abs=0.06)


@pytest.mark.parametrize("slant_deg", range(10, 91, 10))
@pytest.mark.parametrize("side", [1, -1])
def test_a_wall_met_at_any_slant_is_not_touched(slant_deg, side):
    along = cmath.rect(5, math.radians(side * slant_deg))
    drive = Drive(walls((1.5 - along, 1.5 + along)), seed=slant_deg)
    for _ in range(3):
        drive.go(drive.ways[0])
    assert drive.car.collisions == 0
    assert abs(drive.place) > 0.8


def test_a_foot_that_appears_ends_the_move_and_the_way_opens_when_it_goes():
    maze = walls(*corridor(4))
    drive, clear = Drive(maze), maze.walls
    drive.go_until("forward", 0.5)
    x_m = drive.place.real
    maze.walls = (*clear, (x_m + 0.35 - 0.1j, x_m + 0.35 + 0.1j))
    assert len(drive.finish()) <= 2
    assert drive.ways == ["turn_around"]
    maze.walls = clear
    drive.wait()
    assert drive.ways == ["forward"]


def test_a_foot_beside_a_turning_is_not_taken_for_a_bend():
    maze = walls(*MAZE.walls)
    drive = Drive(maze, seed=None)
    drive.go_until("forward", 1.45)
    maze.walls = (*maze.walls, (1.95 - 0.2j, 1.95 + 0.2j))
    drive.finish()
    assert abs(drive.car.pose.heading_rad) < 0.2
    assert drive.ways == ["left"]


def test_walls_that_never_faced_each_other_make_no_bend():
    drive = Drive(walls((-1 + 0.4j, 1.3 + 0.4j), (1.7 - 0.4j, 2 - 0.4j), (2 - 0.4j, 2 + 5j)))
    drive.go("forward")
    assert drive.place.real > 1.5
    assert abs(drive.car.pose.heading_rad) < 0.2


def test_the_corner_of_a_room_is_not_taken_for_a_bend():
    drive = Drive(walls((-1 - 0.4j, 2 - 0.4j), (2 - 0.4j, 2 + 5j)))
    drive.go("forward")
    assert drive.place.real > 1.5
    assert abs(drive.car.pose.heading_rad) < 0.2


@pytest.mark.parametrize("sonar", ["front", "left", "right"])
@pytest.mark.parametrize("report", [None, Echo(1.0, age_s=5.0)], ids=["dead", "stale"])
def test_a_sonar_that_dies_ends_the_move_and_leaves_short_ones(sonar, report):
    drive = Drive(walls(*corridor(4)))
    drive.go_until("forward", 0.5)
    drive.faults[sonar] = report
    assert drive.finish() == []
    assert drive.ways == (["forward"] if sonar == "front" else ["forward", sonar])
    assert drive.assistance.ways()[0].travel_m == 0.5


def test_a_front_sonar_that_sticks_at_far_ends_the_move():
    drive = Drive(walls(*corridor(1.5)))
    drive.faults["front"] = Echo(1.4)
    drive.go("forward")
    assert drive.place.real < 0.35


def test_a_front_sonar_that_falls_silent_near_a_wall_is_not_believed():
    drive = Drive(walls(*corridor(1.5)))
    drive.go_until("forward", 0.95)
    drive.faults["front"] = Echo(None)
    assert len(drive.finish()) < 15  # it does not lean on the firmware's own refusal
    assert drive.car.collisions == 0


def test_sonars_that_stick_at_near_are_found_out_by_turning_round():
    drive = Drive(None)
    drive.faults = dict.fromkeys(("front", "left", "right"), Echo(0.1))
    drive.wait()
    assert drive.ways == ["turn_around"]
    wheels = drive.go("turn_around")
    assert drive.ways == ["left", "right"]
    assert all(min(pair) < 0.1 for pair in wheels + drive.go("left")), "it drove at what is ahead"


@pytest.mark.parametrize("sonar", ["front", "left", "right"])
def test_a_sonar_that_dies_in_the_turn_leaves_a_short_run(sonar):
    drive = Drive(walls(*corridor(9)), seed=None, pose=Pose(3, 0, math.pi))
    drive.start("turn_around")
    drive.tick()
    drive.faults[sonar] = None
    drive.finish()
    assert 0.3 < drive.place.real - 3 < 0.7


@pytest.mark.parametrize("dropped", ["left", "turn_around"])
@pytest.mark.parametrize(("choice", "heading_deg"), [("forward", 0), ("left", 90)])
def test_a_turn_that_was_stopped_is_not_added_to_the_next_move(dropped, choice, heading_deg):
    drive = Drive(MAZE, seed=None)
    drive.go("forward")
    drive.start(dropped)
    drive.tick()
    drive.assistance.halt()
    drive.wait()
    drive.start(choice)
    for _ in range(15):
        drive.tick()
    assert math.degrees(drive.car.pose.heading_rad) == pytest.approx(heading_deg, abs=20)


def test_one_lost_echo_opens_no_way():
    drive = Drive(walls(*corridor(4)), seed=None)
    drive.assistance.sense(Ranges(Echo(4.0), Echo(None), Echo(0.3)))
    assert drive.ways == ["forward"]


def test_backward_is_a_short_straight_step():
    drive = Drive(MAZE, seed=None, pose=Pose(1, 0))
    drive.go("backward")
    assert drive.place == pytest.approx(0.8, abs=0.02)
