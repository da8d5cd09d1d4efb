import asyncio
import subprocess

import pytest
import yaml

from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import Pose, SimulatedCar
from bci_daemon.practice.course import Attempt, Course
from tests.support.maze import in_the_maze
from tests.support.rig import in_virtual_time
from tests.support.terminal import Terminal
from tests.support.toy import toy_model_bytes

STEP, GUIDED = {"mode": "step"}, {"mode": "guided"}


def test_flags_count_only_in_their_order_and_the_clock_waits_for_a_move():
    attempt = Attempt(SimulatedCar(), 0)
    for number in (2, 1, 0, 2, 1):
        flag = MAZE.flags[number]
        attempt.car.put_down(Pose(flag.real + 0.25, flag.imag - 0.25), MAZE)
        attempt.observe()
    assert str(attempt) == "0.0 s, 2 of 3 flags, 0 collisions"


def test_the_simulated_driver_steps_through_the_maze_and_the_clock_stops_at_the_last_flag():
    async def drive():
        async with in_the_maze(STEP, seed=2) as run:
            await asyncio.wait_for(run.driver.drive_to(), 300)
            finish = run.course.view()
            await asyncio.sleep(2)
            assert run.course.view() == finish
            assert finish["finished"] and 20 < finish["elapsed_s"] < run.daemon.decision.t_s - 5

    in_virtual_time(drive())


@pytest.mark.parametrize(
    "steering", [{"mode": "step", "drive_s": 3}, {"mode": "hold"}, GUIDED], ids=str
)
def test_starting_again_in_mid_move_leaves_the_car_at_the_start(steering):
    async def restart():
        async with in_the_maze(steering) as run:
            onlooker = Course(run.daemon)
            await asyncio.sleep(8)
            run.driver.think("forward", 10)
            while run.car.pose.x_m < 0.1:
                await asyncio.sleep(0.1)
            run.driver.think("forward", 3)  # the person has not noticed
            before = onlooker.view()
            run.course.start()
            await asyncio.sleep(6)
            assert run.car.pose == Pose()
            assert onlooker.view() == before | {"attempt": before["attempt"] + 1, "elapsed_s": 0}
            run.driver.think("forward")
            await asyncio.sleep(3)
            assert run.car.pose.x_m > 0

    in_virtual_time(asyncio.wait_for(restart(), 60))


@pytest.mark.parametrize("sonars", [True, False])
def test_guided_it_finds_the_way_from_the_menu_and_can_call_for_help(sonars):
    async def drive():
        async with in_the_maze(GUIDED, seed=1, sonars=sonars) as run:
            await run.driver.drive_to()
            assert run.course.attempt.finished
            assert not (sonars and run.course.attempt.collisions)
            await run.driver.choose("help")
            assert run.daemon.snapshot.call

    in_virtual_time(asyncio.wait_for(drive(), 300))


def test_leaving_takes_the_walls_away():
    async def leave():
        async with in_the_maze(STEP) as run:
            run.course.leave()
            assert (run.course.view(), run.car.maze) == (None, None)

    in_virtual_time(leave())


def test_a_simulated_person_drives_the_course_and_the_real_car_is_never_opened(bci, tmp_path):
    config = {"source": "sim", "car": f"serial:{tmp_path}/absent", "steering": GUIDED}
    (tmp_path / "bci.yaml").write_text(yaml.safe_dump(config))
    lesson = bci("practice", stdin=subprocess.DEVNULL, cwd=tmp_path, timeout=300)
    assert lesson.returncode == 0, lesson.stderr
    assert lesson.stdout.startswith("Finished: ")
    assert "3 of 3 flags" in lesson.stdout and "The EEG was simulated" in lesson.stdout


def test_arrow_keys_make_the_simulated_person_think():
    with Terminal("practice", "--source", "sim", "--no-sonars") as terminal:
        terminal.expect("\x1b[1;32marmed")
        terminal.type("\x1b[D")
        terminal.expect("car \x1b[0m\x1b[1mleft")
        terminal.type("r")
        terminal.expect("m0.0 s, 0 of 3 flags")
        terminal.type("q")
        terminal.expect("Left: ")
        assert terminal.status() == 0


def test_a_model_that_can_only_turn_is_refused_without_the_menu(bci, tmp_path):
    model, config = tmp_path / "turns.onnx", tmp_path / "steps.yaml"
    model.write_bytes(toy_model_bytes(commands=("rest", "left", "right", "stop")))
    config.write_text("source: sim")
    refused = bci("practice", "--config", config, "--model", model)
    assert refused.returncode == 1
    assert "steering.words" in refused.stderr
