"""From the last sample in to the drive frame out, with the console open and the recorder on.

Both times are taken outside `bci run`, at its two serial ports. The headset is an emulated
Unicorn with simulated EEG, the car is the firmware in simavr, and the console's client takes all
that the page would, traces included.
"""

import argparse
import asyncio
import os
import socket
import subprocess
import sys
import tempfile
import termios
import time
import tty
from itertools import count
from pathlib import Path

import aiohttp
import numpy as np
import psutil
import yaml

from bci_daemon.assets import asset_path
from bci_daemon.car.frames import Decoder, Kind
from bci_daemon.recordings.people import Person
from bci_daemon.sources.person import SimulatedPerson
from benchmarks.processes import isolate, launched, ready_daemon
from tests.support.unicorn import START, STOP, frame

BLOCK_SAMPLES = 25  # one write for each decision, so that no order is credited to a later write


def pseudo_terminal():
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    return ours, os.ttyname(theirs)


class Bench:
    def __init__(self):
        self.headset, self.headset_port = pseudo_terminal()
        self.car, self.car_port = pseudo_terminal()
        self.latencies_ms = []
        self._streaming = False
        self._decoder = Decoder()

    async def run(self, board_port, url, frames):
        loop, board = asyncio.get_running_loop(), os.open(board_port, os.O_RDWR | os.O_NOCTTY)
        tty.setraw(board)
        set_baud(board)
        loop.add_reader(board, lambda: os.write(self.car, os.read(board, 4096)))
        loop.add_reader(self.car, lambda: os.write(board, self._order()))
        loop.add_reader(self.headset, self._command)
        tasks = [asyncio.create_task(work) for work in (self._stream(frames), watch_console(url))]
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.gather(*done)

    def _command(self):
        if (command := os.read(self.headset, 64)[-3:]) in (START, STOP):
            self._streaming = command == START

    def _order(self):
        sent, now_s = os.read(self.car, 4096), time.perf_counter()
        if any(order.kind == Kind.DRIVE for order in self._decoder.feed(sent)):
            self.latencies_ms.append(1000 * (now_s - self._written_s))
        return sent

    async def _stream(self, frames):
        person, counters, started_s = SimulatedPerson(), count(), time.monotonic()
        for block in count():
            person.think("forward" if block % 200 > 80 else "rest")
            samples_uv = person.generate(BLOCK_SAMPLES)
            data = b"".join(frame(sample_uv, next(counters)) for sample_uv in samples_uv.T)
            await asyncio.sleep(started_s + block / 10 - time.monotonic())
            if self._streaming:
                self._written_s = time.perf_counter()
                os.write(self.headset, data)
            if len(self.latencies_ms) >= frames:
                return
            assert block < 300 + 10 * len(self.latencies_ms), "the car is not being driven"
            await asyncio.sleep(0.05)  # make the next block well clear of the measurement


def set_baud(descriptor):
    modes = termios.tcgetattr(descriptor)
    modes[tty.ISPEED] = modes[tty.OSPEED] = termios.B115200
    termios.tcsetattr(descriptor, termios.TCSANOW, modes)


async def watch_console(url):
    await asyncio.sleep(3)  # the page is served a moment after READY=1
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(f"{url}/live", origin=url) as link,
    ):
        await link.send_json({"do": "hello"})
        await link.send_json({"do": "traces", "on": True})
        states = count()
        async for message in link:
            if message.type == aiohttp.WSMsgType.TEXT and next(states) % 10 == 0:
                await link.send_json({"do": "alive", "seen": message.json().get("now", 0)})
    raise ConnectionError("the console hung up")


def write_config(folder, bench, port):
    settings = {
        "source": f"unicorn:{bench.headset_port}",
        "car": f"serial:{bench.car_port}",
        "model": str(asset_path("models/demo.onnx")),
        "steering": {"mode": "hold", "max_hold_s": 30},
        # A model of simulated EEG is unfit on what claims to be a real headset.
        "safety": {"auto_arm": True, "allow_unfit_model": True},
        "console": {"enabled": True, "port": port},
        "recording": {"person": "p01", "while_driving": True},
    }
    (folder / "bci.yaml").write_text(yaml.safe_dump(settings))
    return folder / "bci.yaml"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=1000)
    frames, bench = parser.parse_args().frames, Bench()
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as name:
        isolate(Path(name))
        person = Person.named("p01")
        person.note_consent()
        with (
            launched(
                [sys.executable, "-m", "tests.support.board"], stdout=subprocess.PIPE
            ) as board,
            ready_daemon(name, "--config", write_config(Path(name), bench, port)),
        ):
            board_port = board.stdout.readline().decode().strip()
            psutil.cpu_times_percent()  # the next call reports on the time since this one
            asyncio.run(bench.run(board_port, f"http://127.0.0.1:{port}", frames))
            stolen_percent = psutil.cpu_times_percent().steal
            board.terminate()
        assert person.recordings("drive")[0].stat().st_size > 100 * frames, "nothing was recorded"
    median, p99, worst = np.percentile(bench.latencies_ms, [50, 99, 100])
    print(f"{frames} frames: median {median:.2f} ms, 99th percentile {p99:.2f}, worst {worst:.2f}")
    print(f"A virtual machine's host kept the cores waiting for {stolen_percent} % of the time.")


if __name__ == "__main__":
    main()
