import asyncio

from bci_daemon.practice.demo import MazeScript
from bci_daemon.service.listener import Listener
from tests.support.maze import in_the_maze
from tests.support.rig import in_virtual_time
from tests.support.terminal import Terminal


class Choices(Listener, list):
    def decided(self, decision, reading):
        if decision.chosen:
            self.append(decision.chosen)


def test_the_script_drives_the_maze_and_parks_and_wakes_on_the_way():
    async def play():
        async with in_the_maze({"mode": "guided"}) as run:
            script, choices = MazeScript(run.course), Choices()
            run.daemon.add_listener(choices)
            await asyncio.wait_for(script.play(run.daemon), 80)
            assert choices == ["forward", "more", "park", "wake", "left", "right"]
            assert "3 of 3 flags, 0 collisions. The car was parked and woken" in script.summary

    in_virtual_time(play())


def test_on_a_terminal_the_demo_draws_the_maze_and_the_menu():
    with Terminal("demo") as terminal:
        for part in ("think forward", "armed", "1 of 3 flags", "Parking"):
            terminal.expect(part)


def test_the_demo_drives_its_route_and_says_that_it_is_simulated(bci):
    result = bci("demo", "--route", "Up,left", timeout=200)
    assert (result.returncode, result.stderr) == (0, "")
    assert "followed 2 of 2" in result.stdout and "EEG was simulated" in result.stdout


def test_an_unknown_word_in_the_route_is_named(bci):
    result = bci("demo", "--route", "left,sideways")
    assert (result.returncode, "'sideways'" in result.stderr) == (1, True)
