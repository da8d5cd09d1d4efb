"""Waits for a car in real time, with a limit that a loaded machine can meet."""

import asyncio

_LIMIT_S = 30


async def until(condition):
    async with asyncio.timeout(_LIMIT_S):
        while not condition():
            await asyncio.sleep(0.01)


async def drive_until(car, condition, order=(0.5, 0.5)):
    async with asyncio.timeout(_LIMIT_S):
        while not condition():
            car.set_armed(True)
            car.drive(*order)
            await asyncio.sleep(0.03)
