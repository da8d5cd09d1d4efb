"""Turns each wheel briefly, and works out the wiring from what the operator saw."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bci_daemon import folders
from bci_daemon.car.base import Car
from bci_daemon.config.schema import CarSettings, Settings
from bci_daemon.errors import UserError
from bci_daemon.service.markers import Marker
from bci_daemon.setup.findings import AS_ROOT, Finding, Grade, failure

SIDES = ("left", "right")
BUTTON_CURE = (
    "Release it, and reset the board. If it was not pressed, check that it joins pin 2 to ground "
    "only when pushed."
)
_TURN_S = 0.8
_ORDER_EVERY_S = 0.05
_DEAD_CURE = (
    "Check the motors' cells and switch, the ground shared with the board, and that motor's "
    "enable, input and output wires, as in docs/car.md."
)

# Puts a question, and returns one of the given answers, or None if there is none to be had.
Ask = Callable[[str, tuple[str, ...]], Awaitable[str | None]]


class Seen(NamedTuple):
    wheel: str  # left, right, both or none
    backward: bool = False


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
            "When it is safe, start that daemon and run `bci reset`.",
        )


async def check_wheels(car: Car, settings: Settings, ask: Ask) -> Finding:
    """The operator has agreed that the wheels may turn."""
    seen = {}
    try:
        for side in SIDES:
            await _turn(car, side, settings.steering.turn_speed)
            wheel = await ask("Which wheel turned, seen from behind?", (*SIDES, "both", "none"))
            way = wheel in SIDES and await ask("Which way?", ("forward", "backward"))
            if wheel is None or way is None:
                text = f"no answer; the {side} wheel should have turned forward"
                return Finding(Grade.WARNING, "wheels", text, "Run `bci doctor` at a terminal.")
            seen[side] = Seen(wheel, way == "backward")
    except UserError as error:
        return failure("wheels", error)
    return judge_wiring(seen, settings.car)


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
        return Finding(Grade.OK, "wheels", "each turns forward when ordered")
    wrongs = ["the wheels are swapped"] * swapped
    wrongs += [f"the {wheel} wheel turns backward" for wheel, backward in seen.values() if backward]
    cure = f"In the config's `car` section, set {' and '.join(changes)}."
    return Finding(Grade.FAILED, "wheels", "; ".join(wrongs), cure)


async def _turn(car: Car, side: str, speed: float) -> None:
    clock = asyncio.get_running_loop().time
    end_s = clock() + _TURN_S
    try:
        while clock() < end_s:
            check_not_stopped()
            status = car.status()
            if status.stop_pressed:
                raise UserError("the car's stop button was pressed", BUTTON_CURE)
            if status.obstacle:
                raise UserError("the sonar sees an obstacle", "Clear the way, or check the sonar.")
            if status.trouble:
                cure = "If the board resets when a motor starts, give the motors their own cells."
                raise UserError(str(status.trouble), f"Check the cable. {cure}")
            car.set_armed(True)
            car.drive(*(speed * (side == each) for each in SIDES))
            await asyncio.sleep(_ORDER_EVERY_S)
    finally:
        car.set_armed(False)
