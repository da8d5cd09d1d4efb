"""What `bci doctor` checks on the car: its sonars, its wiring, and its motors on the floor.

A helper watches each short burst of the motors, and says what happened.
"""

import asyncio
import os
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from bci_daemon import folders
from bci_daemon.car.base import MAX_DUTY, Car, duty_for
from bci_daemon.car.conversation import MAX_ECHO_AGE_S
from bci_daemon.car.factory import make_car
from bci_daemon.config.schema import CarSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.service.markers import Marker
from bci_daemon.setup.findings import AS_ROOT, Finding, Grade, failure

# Puts a question, and returns one of the given answers, or None if there is none to be had.
Ask = Callable[[str, tuple[str, ...]], Awaitable[str | None]]

SIDES = ("left", "right")
_FRAME_EVERY_S = 0.03  # and so how often a stop is looked for
_WHEEL_BURST_S = 0.8
_FLOOR_BURST_S = 0.6
_HAND_M = 0.2

# What is tried on the floor. The pipeline counts a turn's time in tenths of a second.
_DUTIES = [percent / 100 for percent in range(15, 71, 5)]
_TURN_TIMES_S = [tenths / 10 for tenths in range(2, 31)]
_DISTANCES_CM = tuple(str(cm) for cm in range(10, 100, 5))
_TURN_SPEEDS = [percent / 100 for percent in range(10, 81, 2)]

_BUTTON_CURE = (
    "Release it, and reset the board. If it was not pressed, check that it joins pin 2 to ground "
    "only when pushed."
)
_DEAD_CURE = (
    "Check the motors' cells and switch, the ground shared with the board, and that motor's "
    "enable, input and output wires, as in docs/car.md."
)
_LINK_CURE = (
    "Check the cable. If the board resets when a motor starts, give the motors their own cells."
)
_WEAK_CURE = (
    "Fit fresh alkaline cells, lighten the car, or use a TB6612, which leaves the motors 2 V more "
    "than an L298N."
)


class Seen(NamedTuple):
    wheel: str  # left, right, both or none
    backward: bool = False


class _Outcome(Enum):
    TOO_LITTLE = auto()
    JUST_RIGHT = auto()
    ENOUGH = auto()  # and less might do


class _NoAnswer(Exception):
    pass


class CarChecks:
    """`wheels` is whether the lifted wheels may turn, and None asks. `floor` measures there."""

    def __init__(self, settings: Settings, ask: Ask, *, wheels: bool | None, floor: bool) -> None:
        self._settings, self._ask = settings, ask
        self._wheels, self._floor = wheels, floor
        # These checks choose the duties themselves.
        self._car: Car = make_car(settings.car.model_copy(update={"min_duty": 0.0}))

    async def run(self, *, stopped: bool) -> AsyncIterator[Finding]:
        """`stopped` is whether an emergency stop is already known to be latched."""
        try:
            await self._car.open()
            yield Finding(Grade.OK, "car", f"answers on {self._settings.car.port}")
            status = self._car.status()
            yield firmware_finding(status.firmware)
            if status.sonars:
                yield await self._check_sonars()
            if status.stop_pressed:
                yield Finding(Grade.FAILED, "stop", "the car's stop button is down", _BUTTON_CURE)
            if stopped or status.stop_pressed:
                yield Finding(Grade.SKIPPED, "wheels", "never turned during an emergency stop")
                return
            async for finding in self._check_with_helper():
                yield finding
        except UserError as error:
            yield failure("car", error)
        finally:
            await self._car.close()

    async def _check_with_helper(self) -> AsyncIterator[Finding]:
        lifted = self._wheels
        if lifted is None and not self._floor:
            question = "Lift the car off the ground. Turn each wheel for a second?"
            lifted = await self._agrees(question)
        checks = [("wheels", self._check_wiring)] if lifted else []
        if lifted and "left" in self._car.status().sonars:
            checks.append(("sides", self._check_sides))
        if self._floor:
            checks.append(("floor", self._measure_on_floor))
        if not checks:
            cure = "To check the wiring, lift the car and run `bci doctor --wheels`."
            yield Finding(Grade.SKIPPED, "wheels", "not turned", cure)
        for link, check in checks:
            try:
                finding = await check()
            except UserError as error:
                finding = failure(link, error)
            except _NoAnswer:
                cure = "Run `bci doctor` at a terminal."
                finding = Finding(Grade.WARNING, link, "no answer, so nothing is known", cure)
            yield finding
            if finding.grade is not Grade.OK:  # a miswired car must not be let loose on the floor
                return

    async def _check_sonars(self) -> Finding:
        await asyncio.sleep(MAX_ECHO_AGE_S)  # by then each has been heard, or has got stuck
        status = self._car.status()
        if status.ranges is None:
            text = "this firmware stops at an obstacle, but does not report the range"
            return Finding(Grade.WARNING, "sonars", text, "Run `bci flash --sonar` again.")
        if status.faulty_sonars:
            return faulty_sonars_finding(status.faulty_sonars)
        ranges_m = {side: getattr(status.ranges, side).range_m for side in status.sonars}
        heard = (f"{side} {m:.2f} m" if m else f"{side} no echo" for side, m in ranges_m.items())
        return Finding(Grade.OK, "sonars", ", ".join(heard))

    async def _check_sides(self) -> Finding:
        """With the two crossed, guided driving would steer into the walls."""
        if not await self._agrees("Hold a hand 10 cm from the left sonar only. Is it there?"):
            raise _NoAnswer
        await asyncio.sleep(MAX_ECHO_AGE_S)
        ranges = self._car.status().ranges
        echoes = {side: getattr(ranges, side) for side in SIDES}
        near = [side for side, echo in echoes.items() if echo and 0 < (echo.range_m or 0) < _HAND_M]
        if near == ["left"]:
            return Finding(Grade.OK, "sides", "the left sonar is on the left")
        if near == ["right"]:
            cure = "The left one's Trig and Echo go to A3 and A2, the right one's to A1 and A0."
            return Finding(Grade.FAILED, "sides", "the side sonars are swapped", cure)
        text = f"{'both' if near else 'neither'} of the side sonars heard something near"
        return Finding(Grade.WARNING, "sides", text, "Try again away from walls, with a flat hand.")

    async def _check_wiring(self) -> Finding:
        duty = duty_for(self._settings.steering.turn_speed, self._settings.car.min_duty)
        seen = {}
        for side in SIDES:
            await self._burst(duty * (side == "left"), duty * (side == "right"), _WHEEL_BURST_S)
            question = "Which wheel turned, seen from behind?"
            wheel = await self._answer(question, (*SIDES, "both", "none"))
            way = wheel in SIDES and await self._answer("Which way?", ("forward", "backward"))
            seen[side] = Seen(wheel, way == "backward")
        return judge_wiring(seen, self._settings.car)

    async def _measure_on_floor(self) -> Finding:
        question = "Put the car on its usual floor, with 2 m clear ahead. Let it roll and turn?"
        if not await self._agrees(question):
            return Finding(Grade.SKIPPED, "floor", "not measured")
        min_duty = await self._least_rolling_duty()
        full_speed = await self._full_speed_m_per_s(min_duty)
        turn_speed, turn_s = await self._quarter_turn(min_duty)
        text = f"it rolls from {min_duty:.0%} power, and a quarter turn takes {turn_s:g} s"
        car, steering = self._settings.car, self._settings.steering
        values = (
            ("car", "min_duty", min_duty, car.min_duty),
            ("steering", "full_speed_m_per_s", full_speed, steering.full_speed_m_per_s),
            ("steering", "turn_s", turn_s, steering.turn_s),
            ("steering", "turn_speed", turn_speed, steering.turn_speed),
        )
        changes = [
            f"In the config's `{section}` section, set `{key}: {found:g}`."
            for section, key, found, now in values
            if found != now
        ]
        return Finding(Grade.WARNING if changes else Grade.OK, "floor", text, "\n".join(changes))

    async def _least_rolling_duty(self) -> float:
        async def roll(duty: float) -> _Outcome:
            await self._burst(duty, duty, _FLOOR_BURST_S)
            question = f"At {duty:.0%} power, did both wheels roll the car forward?"
            rolled = await self._answer(question, ("yes", "no")) == "yes"
            return _Outcome.ENOUGH if rolled else _Outcome.TOO_LITTLE

        if found := await _bisect(_DUTIES, roll, first=0.4):
            return found[0]
        raise UserError(f"the car does not roll even at {_DUTIES[-1]:.0%} power", _WEAK_CURE)

    async def _full_speed_m_per_s(self, min_duty: float) -> float:
        """Guided driving judges distances by it."""
        if not await self._agrees("Next it rolls for a second. Have you marked where it stands?"):
            raise _NoAnswer
        speed = self._settings.steering.drive_speed
        duty = duty_for(speed, min_duty)
        await self._burst(duty, duty, 1.0)
        distance_cm = int(await self._answer("About how many cm did it roll?", _DISTANCES_CM))
        return round(min(max(distance_cm / 100 / min(speed, MAX_DUTY), 0.1), 2.0), 2)

    async def _quarter_turn(self, min_duty: float) -> tuple[float, float]:
        """The speed and the time. Where the time is too coarse, a lower speed makes up for it."""

        async def turn(speed: float, duration_s: float) -> _Outcome:
            duty = duty_for(speed, min_duty)
            await self._burst(-duty, duty, duration_s)
            answers = dict(zip(("less", "quarter", "more"), _Outcome, strict=True))
            question = "Was that less than a quarter turn, a quarter, or more?"
            return answers[await self._answer(question, tuple(answers))]

        speed, first_s = self._settings.steering.turn_speed, self._settings.steering.turn_s
        timed = await _bisect(_TURN_TIMES_S, lambda time_s: turn(speed, time_s), first=first_s)
        if timed is None:
            raise UserError(
                f"the car makes no quarter turn in {_TURN_TIMES_S[-1]:g} s",
                f"Raise steering.turn_speed. {_WEAK_CURE}",
            )
        turn_s, outcome = timed
        if outcome is _Outcome.JUST_RIGHT:
            return speed, turn_s
        slower = [each for each in _TURN_SPEEDS if each < speed]
        slowed = await _bisect(slower, lambda each: turn(each, turn_s), first=0.9 * speed)
        return slowed[0] if slowed else speed, turn_s

    async def _burst(self, left: float, right: float, duration_s: float) -> None:
        car, clock = self._car, asyncio.get_running_loop().time
        end_s = clock() + duration_s
        try:
            while (left_s := end_s - clock()) > 0:
                check_not_stopped()
                status = car.status()
                if status.stop_pressed:
                    raise UserError("the car's stop button was pressed", _BUTTON_CURE)
                if status.obstacle and left + right > 0:
                    cure = "Clear the way, or check the sonar."
                    raise UserError("the sonar sees an obstacle", cure)
                if status.trouble:
                    raise UserError(str(status.trouble), _LINK_CURE)
                car.set_armed(True)
                car.drive(left, right)
                await asyncio.sleep(min(_FRAME_EVERY_S, left_s))
        finally:
            car.set_armed(False)

    async def _agrees(self, question: str) -> bool:
        return await self._ask(question, ("yes", "no")) == "yes"

    async def _answer(self, question: str, answers: tuple[str, ...]) -> str:
        if (answer := await self._ask(question, answers)) is None:
            raise _NoAnswer
        return answer


async def _bisect(
    values: Sequence[float], trial: Callable[[float], Awaitable[_Outcome]], *, first: float
) -> tuple[float, _Outcome] | None:
    """One of the rising values that is just right, or else the least that is enough."""
    found, aim = None, first
    while values:
        value = min(values, key=lambda each: abs(each - aim))
        outcome = await trial(value)
        if outcome is _Outcome.JUST_RIGHT:
            return value, outcome
        if outcome is _Outcome.ENOUGH:
            found, values = (value, outcome), [each for each in values if each < value]
        else:
            values = [each for each in values if each > value]
        aim = values[(len(values) - 1) // 2] if values else aim
    return found


def firmware_finding(firmware: str | None) -> Finding:
    """A car whose firmware does not match never gets as far as this."""
    return Finding(Grade.OK, "firmware", f"{firmware}; it matches this bci")


def faulty_sonars_finding(sides: Sequence[str]) -> Finding:
    return Finding(
        Grade.FAILED,
        "sonars",
        f"no answer from: {', '.join(sides)}",
        "Check its four wires against docs/car.md. Some clones hang until their power is cycled.",
    )


def judge_wiring(seen: Mapping[str, Seen], now: CarSettings) -> Finding:
    """`seen` is what happened when each side was ordered forward, under the settings of `now`."""
    wheels = [seen[side].wheel for side in SIDES]
    if dead := [side for side in SIDES if seen[side].wheel == "none"]:
        text = f"nothing turned when ordering the {' or '.join(dead)} wheel"
        return Finding(Grade.FAILED, "wheels", text, _DEAD_CURE)
    if sorted(wheels) != list(SIDES):
        text = f"ordering left turned {wheels[0]}, and ordering right turned {wheels[1]}"
        cure = "The two motors' wires are mixed: check each against docs/car.md."
        return Finding(Grade.FAILED, "wheels", text, cure)

    swapped = wheels[0] != "left"
    needed = {"swap_wheels": now.swap_wheels != swapped}
    # An inversion belongs to a motor, so it changes sides along with it.
    for side, (wheel, backward) in seen.items():
        needed[f"invert_{wheel}"] = getattr(now, f"invert_{side}") != backward
    changes = [
        f"`{key}: {str(value).lower()}`"
        for key, value in sorted(needed.items())
        if value != getattr(now, key)
    ]
    if not changes:
        advice = "" if now.min_duty else "Next, put it on the floor and run `bci doctor --floor`."
        return Finding(Grade.OK, "wheels", "each turns forward when ordered", advice)
    wrongs = ["the wheels are swapped"] * swapped
    wrongs += [f"the {wheel} wheel turns backward" for wheel, backward in seen.values() if backward]
    cure = f"In the config's `car` section, set {' and '.join(changes)}."
    return Finding(Grade.FAILED, "wheels", "; ".join(wrongs), cure)


def check_not_stopped() -> None:
    """Raises UserError if the user's or the service's stop is latched, or there is no telling."""
    places = [folders.state_folder(), folders.SYSTEM_STATE_FOLDER]
    if user := os.environ.get("SUDO_USER"):
        with suppress(RuntimeError):
            places.append(Path(f"~{user}").expanduser() / ".local/state/bci")
    for latch in (place / Marker.STOPPED for place in places):
        try:
            latch.lstat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError as error:
            raise UserError(
                f"cannot see whether an emergency stop is latched in {latch.parent}: "
                f"{error.strerror}",
                AS_ROOT,
            ) from error
        raise UserError(
            f"an emergency stop is latched, in {latch}",
            "When it is safe, run `bci reset`.",
        )
