"""The whole daemon with the demo's person, model and maze, in the time of `in_virtual_time`."""

import asyncio
import math
from contextlib import asynccontextmanager
from types import SimpleNamespace
from unittest.mock import patch

from structlog.testing import capture_logs

from bci_daemon.assets import asset_path
from bci_daemon.car.maze import MAZE
from bci_daemon.car.simulated import SimulatedCar
from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.practice.course import Course
from bci_daemon.practice.driver import SimulatedDriver
from bci_daemon.service.daemon import Daemon


@asynccontextmanager
async def in_the_maze(steering, **car_options):
    loop = asyncio.get_running_loop()
    settings = Settings(source="sim", safety={"auto_arm": True}, steering=steering)
    car = SimulatedCar(loop.time, maze=MAZE, **car_options)
    daemon = Daemon(settings, load_model(asset_path("models/demo.onnx")), car=car, clock=loop.time)
    loop.clock.thread_busy = lambda: daemon.pipeline.is_hung(math.inf)
    course, driver = Course(daemon), SimulatedDriver(daemon)
    daemon.add_listener(driver)
    virtual = patch("bci_daemon.sources.timing.time", SimpleNamespace(monotonic=loop.time))
    with virtual, capture_logs():
        running = asyncio.create_task(daemon.run())
        try:
            yield SimpleNamespace(daemon=daemon, car=car, course=course, driver=driver)
        finally:
            daemon.shut_down()
            await running
