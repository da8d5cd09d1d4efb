"""Times the default `bci compare` on 200 simulated trials of 8 channels, on two cores.

The words are planted, which is the slowest case: a method that succeeds goes through every shuffle.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.sources.simulated_recording import simulate_recording
from bci_daemon.vocabulary import MOVES
from tests.support.files import write_edf

LIMIT_S = 120


def main() -> None:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as folder:
        path = write_edf(simulate_recording(SimulatedPerson(), MOVES, 50), Path(folder, "run.edf"))
        started_s = time.perf_counter()
        output = subprocess.check_output(
            [sys.executable, "-m", "bci_daemon", "compare", path, "--json"],
            env=os.environ | {"XDG_CACHE_HOME": folder},
        )
        wall_s = time.perf_counter() - started_s
    for row in json.loads(output):
        print(f"{row['method']}: {row['trials_kept']} trials, {row['permutations']} permutations")
    cpu_s = os.times().children_user + os.times().children_system
    print(f"{wall_s:.0f} s on the clock (limit {LIMIT_S} s), {cpu_s:.0f} s of processor time")
    sys.exit(wall_s >= LIMIT_S)


if __name__ == "__main__":
    main()
