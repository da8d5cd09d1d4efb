"""Stop times on the wall clock: from each event to the motor pins of the firmware in simavr."""

import argparse
import os
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.processes import BCI, isolate
from tests.support.board import Board
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.emulator import ToyPerson
from tests.support.unicorn import UnicornEmulator


def sending(name):
    return lambda daemon, board, headset: daemon.process.send_signal(signal.Signals[name])


# Event: (how it is caused, the design's limit in ms)
EVENTS = {
    "`kill -9`": (sending("SIGKILL"), 300),
    "`kill -STOP`": (sending("SIGSTOP"), 300),
    "SIGTERM": (sending("SIGTERM"), 300),
    "Cable pulled": (lambda daemon, board, headset: board.unplug(), 300),
    "Headset silent": (lambda daemon, board, headset: setattr(headset, "silent", True), 400),
    "Headset repeats": (lambda daemon, board, headset: setattr(headset, "frozen", True), 400),
    "`bci stop`, from its launch": (
        lambda daemon, board, headset: subprocess.run([*BCI, "stop"], capture_output=True),
        100,
    ),
}


def stop_time_ms(cause):
    person = ToyPerson()
    with tempfile.TemporaryDirectory() as name, Board() as board:
        isolate(name)
        os.environ["XDG_RUNTIME_DIR"] = name
        with UnicornEmulator(Path(name), person) as headset:
            devices = {"source": headset.device, "car": f"serial:{board.port}"}
            with RunningDaemon(name, "--arm", steering={"mode": "hold"}, **devices) as daemon:
                daemon.drive(person, "left", lambda: any(board.wheels))
                time.sleep(random.uniform(0.3, 0.4))  # at any phase between two orders
                assert any(board.wheels)
                caused_s = time.monotonic()
                cause(daemon, board, headset)
                wait_for(lambda: not any(board.wheels))
                return 1000 * (board.history[-1].time_s - caused_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    repeats = parser.parse_args().repeats
    print(f"| Event | Limit, ms | Worst of {repeats}, ms |\n|---|---|---|")
    for event, (cause, limit_ms) in EVENTS.items():
        worst_ms = max(stop_time_ms(cause) for _ in range(repeats))
        print(f"| {event} | {limit_ms} | {worst_ms:.0f} |", flush=True)


if __name__ == "__main__":
    main()
