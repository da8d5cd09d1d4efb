"""`make fuzz`: gives each parser damaged input, and saves whatever it does not answer well.

A parser may give a sound result or a UserError. Any other exception is a finding, and so is taking
more than a few seconds or running out of memory. A mended finding belongs among the tests.
"""

import argparse
import os
import resource
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path
from random import Random

os.environ["ORT_DISABLE_TELEMETRY"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

from bci_daemon.errors import UserError
from tests.fuzz.targets import TARGETS

MOST_MEMORY_BYTES = 2**31
MOST_CPU_S = 5


class TooSlow(BaseException):
    """No `except Exception` in the product catches it."""


def interrupt(*_):
    raise TooSlow


def finding(target, content, folder):
    """What went wrong and where, or None."""
    signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)
    try:
        target.parse(content, folder)
    except UserError:
        return None
    except (Exception, TooSlow) as error:
        frames = traceback.extract_tb(error.__traceback__)
        last = ([one for one in frames if "bci_daemon" in one.filename] or frames)[-1]
        return f"{type(error).__name__} at {Path(last.filename).name}:{last.lineno}", error
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return None


def fuzz(name, seconds, rng, out):
    target, found, n_tries = TARGETS[name], set(), 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        samples = target.samples(folder)
        for sample in samples:
            target.parse(sample, folder)
        end_s = time.process_time() + seconds
        while time.process_time() < end_s:
            n_tries += 1
            content = rng.choice(samples)
            for _ in range(rng.choice((1, 1, 2, 4))):
                content = target.damage(content, rng)
            place, error = finding(target, content, folder) or (None, None)
            if place and place not in found:
                found.add(place)
                out.mkdir(parents=True, exist_ok=True)
                (saved := out / f"{name}-{len(found)}").write_bytes(content)
                print(f"{saved}: {place}: {str(error)[:200]!r}")
    print(f"{name}: {n_tries:,} inputs, {len(found)} findings", flush=True)
    return len(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; by default all")
    parser.add_argument("--seconds", type=float, default=30, help="of CPU for each target")
    parser.add_argument("--seed", type=int, default=Random().randrange(10**6))
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="for the findings")
    given = parser.parse_args()
    if unknown := set(given.targets) - set(TARGETS):
        parser.error(f"there is no target {unknown.pop()}")
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))
    signal.signal(signal.SIGPROF, interrupt)
    print(f"seed {given.seed}")
    names = given.targets or TARGETS
    return sum(fuzz(name, given.seconds, Random(given.seed), given.out) for name in names) > 0


sys.exit(main())
