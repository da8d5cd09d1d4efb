"""`bci flash`."""

import sys
from typing import Annotated, get_args

import typer

from bci_daemon.car.flashing import Board, Driver, Firmware, find_toolchain
from bci_daemon.config.schema import DEFAULT_BAUD, Baud, CarSettings
from bci_daemon.errors import UserError
from bci_daemon.folders import cache_folder


def flash(
    port: Annotated[
        str | None, typer.Option(help="The board's USB port. By default, the one plugged in.")
    ] = None,
    board: Annotated[
        Board, typer.Option(case_sensitive=False, help="nano-old has the old bootloader.")
    ] = Board.UNO,
    driver: Annotated[
        Driver, typer.Option(case_sensitive=False, help="The motor driver.")
    ] = Driver.L298N,
    sonar: Annotated[bool, typer.Option("--sonar", help="An HC-SR04 looks ahead.")] = False,
    side_sonars: Annotated[
        bool, typer.Option("--side-sonars", help="Three do: ahead, left and right.")
    ] = False,
    baud: Annotated[int, typer.Option(help="9600 for a Bluetooth module.")] = DEFAULT_BAUD,
    build_only: Annotated[
        bool, typer.Option("--build-only", help="Print the path of the .hex file; upload nothing.")
    ] = False,
) -> None:
    """Build the car's firmware and upload it to the Arduino."""
    from bci_daemon.car.ports import open_port, sole_board

    if baud not in get_args(Baud):
        rates = ", ".join(map(str, get_args(Baud)))
        raise UserError(f"The car cannot talk at {baud} baud", f"Give --baud one of {rates}.")
    firmware = Firmware(board, driver, sonar or side_sonars, baud, side_sonars)
    toolchain = find_toolchain()
    target = None if build_only else (port or "").removeprefix("serial:").strip() or sole_board()
    if target:
        open_port(target, baud).close()  # the uploader would ignore a running daemon's lock

    print(f"Building {firmware.name} with {toolchain.program}", file=sys.stderr)
    image = toolchain.build(firmware, cache_folder() / "firmware" / firmware.name)
    if not target:
        print(image)
        return
    print(f"Uploading to {target}", file=sys.stderr)
    toolchain.upload(firmware, image, target)
    settings = CarSettings.model_validate({"device": f"serial:{target}", "baud": baud})
    print(f"The car on {target} answers: {_greet(settings)}.")
    if baud != DEFAULT_BAUD:
        print(f"Set `baud: {baud}` in the `car` section of your config.")


def _greet(settings: CarSettings) -> str | None:
    import asyncio

    from bci_daemon.car.factory import make_car

    async def greet() -> str | None:
        car = make_car(settings)
        await car.open()
        firmware = car.status().firmware
        await car.close()
        return firmware

    return asyncio.run(greet())
