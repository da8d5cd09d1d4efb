"""A simulated day of the running daemon, with faults at random, on an injected clock.

It fails on any order to move that a fresh, armed vote does not explain, and if memory or open
files grow. The judge is this script's own account of what it did, not the daemon's.
"""

import argparse
import asyncio
import random
import sys
import tempfile
from collections import Counter
from functools import partial

import psutil

from benchmarks.processes import isolate
from tests.support.faults import FAULTS
from tests.support.rig import Rig, in_virtual_time

NOTICE_S = 0.4  # the design's time for stopping on bad signal
RELEASE_S = 2.0  # the toy model's window, and the vote's memory
MAX_GROWTH_MIB = 5


async def spoil(name, rig, seconds):
    rig.headset.tamper = FAULTS[name][0]()
    await asyncio.sleep(seconds)
    rig.headset.tamper = None


async def remove(device, rig, seconds):
    getattr(rig, device).present = False
    await asyncio.sleep(seconds)
    getattr(rig, device).present = True


async def fail(fault, rig, seconds):
    rig.model.fault = fault
    await asyncio.sleep(seconds)
    rig.model.release()


async def pause(how, rig, seconds):
    how(rig, seconds)


async def double_rate(rig, seconds):
    rig.headset.speed = 2
    await asyncio.sleep(seconds + 4)
    rig.headset.speed = 1


async def emergency_stop(rig, seconds):
    await rig.ask("stop")
    await asyncio.sleep(seconds)
    await rig.ask("reset")


INJECTIONS = {
    **{name: partial(spoil, name) for name in FAULTS},
    **{f"{device} absent": partial(remove, device) for device in ("headset", "car")},
    **{f"inference: {fault}": partial(fail, fault) for fault in ("raise", "hang")},
    **{how.__name__: partial(pause, how) for how in (Rig.freeze, Rig.suspend)},
    "double rate": double_rate,
    "emergency stop": emergency_stop,
}


async def episode(rig, rng, fault):
    """Rest, drive, meet a fault while still thinking the word, and rest. Counts the orders."""
    word = rng.choice(["left", "right"])
    await rig.drive(word)
    await asyncio.sleep(rng.uniform(0.5, 8))
    began_s = rig.now_s()
    await INJECTIONS[fault](rig, rng.choice([0.5, 2, 5, 15]))
    # After a disarm, auto_arm may rightly let a fresh vote drive; but not this soon.
    await asyncio.sleep(1.0)
    rig.think("rest")
    await asyncio.sleep(rng.uniform(RELEASE_S, 40))
    # A wrong rate cannot be told from a burst until it has been measured.
    allowed_until_s = began_s + (3.0 if fault == "double rate" else NOTICE_S)
    orders = list(rig.car.orders)
    rig.car.orders.clear()
    wrong = [at_s > allowed_until_s or (left < 0) != (word == "left") for at_s, left, _ in orders]
    return len(orders), sum(wrong)


async def soak(hours, seed):
    rng, process = random.Random(seed), psutil.Process()
    injected, unexplained, orders, footprints = Counter(), Counter(), 0, []
    async with Rig(chunk_samples=25).running() as rig:
        started_s = rig.now_s()
        while (passed := (rig.now_s() - started_s) / 3600 / hours) < 1:
            fault = rng.choice(list(INJECTIONS))
            given, wrong = await episode(rig, rng, fault)
            injected[fault] += 1
            unexplained[fault] += wrong
            orders += given
            rig.log.clear()
            if passed > (len(footprints) + 1) / 25:
                footprints.append((process.memory_info().rss / 2**20, process.num_fds()))
                print(f"{passed:.0%}: {footprints[-1][0]:.1f} MiB", file=sys.stderr)
    (first_mib, first_files), (last_mib, last_files) = footprints[0], footprints[-1]
    print(f"{hours:g} simulated hours, {injected.total()} faults of {len(injected)} kinds")
    print(f"{orders} orders to move, {unexplained.total()} unexplained", *(+unexplained).items())
    print(f"memory {first_mib:.1f} to {last_mib:.1f} MiB, open files {first_files} to {last_files}")
    grew = last_mib - first_mib > MAX_GROWTH_MIB or last_files > first_files
    return bool(unexplained.total() or grew)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        isolate(folder)
        sys.exit(in_virtual_time(soak(options.hours, options.seed)))


if __name__ == "__main__":
    main()
