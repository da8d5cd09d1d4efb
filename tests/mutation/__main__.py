"""Shows that breaking a safety rule breaks a test: `python -m tests.mutation [FILE_NAME...]`.

Each mutant must be killed by a test, or have its reason in survivors.toml.
"""

import os
import shutil
import sys
import tempfile
import tomllib
from collections import Counter
from pathlib import Path

from tests.mutation.mutants import mutants_of
from tests.mutation.trial import SURVIVED, UNBUILDABLE, try_out

ROOT = Path(__file__).resolve().parents[2]
REASONS = Path(__file__).with_name("survivors.toml")

_FIRMWARE_TESTS = [
    f"tests/car/test_{name}.py"
    for name in ("firmware_orders", "firmware_motion", "firmware_sonars", "stop_times")
]
_PIPELINE_TESTS = {
    "signal/brake": "signal/test_long_clench decoding/test_brake",
    "signal/artefacts": "signal/test_hum signal/test_long_clench decoding/test_brake",
    "signal/levels": "signal/test_levels",
    "decoding/flashes": "flashing/test_choosing",
    "control/key_vote": "flashing/test_choosing",
    "control/vote": "decoding/test_vote",
    "control/pilot": "pipeline/test_guided pipeline/test_pipeline",
    "control/guided": "pipeline/test_guided",
    "control/waking": "pipeline/test_guided",
    "control/menu": "pipeline/test_guided",
    "control/assistance": "pipeline/test_assistance",
    "control/surroundings": "pipeline/test_assistance",
    "pipeline": "pipeline/test_guided pipeline/test_pipeline flashing/test_choosing "
    "service/test_faults",
}
# File: its tests, and the CPU seconds after which a mutant counts as hung.
TARGETS = {
    "bci_daemon/pipeline/control/gate.py": (["tests/pipeline/test_gate.py"], 15),
    "bci_daemon/pipeline/control/steering.py": (["tests/pipeline/test_steering.py"], 15),
    **{
        f"bci_daemon/pipeline/{name}.py": ([f"tests/{test}.py" for test in tests.split()], 180)
        for name, tests in _PIPELINE_TESTS.items()
    },
    "bci_daemon/car/frames.py": (["tests/car/test_frames.py"], 15),
    "bci_daemon/car/conversation.py": (
        ["tests/car/test_conversation.py", "tests/car/test_released.py"],
        60,
    ),
    **{
        f"firmware/bci_car/{name}": (_FIRMWARE_TESTS, 120)
        for name in ("rules.h", "wheel.h", "sonar.h", "frames.h", "options.h", "bci_car.ino")
    },
}


def survivors_in(copy, target, killers):
    path, (tests, cpu_limit_s) = copy / target, TARGETS[target]
    if (outcome := try_out(copy, tests, killers, cpu_limit_s)) != SURVIVED:
        sys.exit(f"The tests fail before {target} is mutated: {outcome}")
    original, counts, survivors = path.read_text(), Counter(), []
    for mutant in list(mutants_of(path)):
        path.write_text(mutant.source)
        outcome = try_out(copy, tests, killers, cpu_limit_s)
        counts[outcome if outcome in (SURVIVED, UNBUILDABLE) else "killed"] += 1
        killers.append(outcome)
        if outcome == SURVIVED:
            survivors.append(mutant)
    path.write_text(original)
    print(f"{target}: {', '.join(f'{n} {how}' for how, n in sorted(counts.items()))}", flush=True)
    return survivors


def complaints_about(target, survivors, explained):
    for mutant in survivors:
        if mutant.change not in explained:
            yield f"{target}:{mutant.line} needs a test or a reason: {mutant.change}"
    for change in sorted(explained - {mutant.change for mutant in survivors}):
        yield f"{REASONS.name} explains what no longer survives: {change}"


def main(names):
    targets = [target for target in TARGETS if not names or Path(target).name in names]
    if unknown := set(names) - {Path(target).name for target in targets}:
        sys.exit(f"{', '.join(unknown)} is not mutated. These are: {', '.join(TARGETS)}")
    reasons = tomllib.loads(REASONS.read_text())
    killers, complaints = [], 0
    with tempfile.TemporaryDirectory(prefix="bci-mutation-") as folder:
        copy = Path(folder)
        for part in ("bci_daemon", "firmware", "models", "tests"):
            shutil.copytree(ROOT / part, copy / part, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        os.environ.setdefault("BCI_DATA", str(ROOT.parent / "shared/data"))
        for target in targets:
            groups = reasons.get(Path(target).name, [])
            explained = {change for group in groups if group["why"] for change in group["mutants"]}
            for complaint in complaints_about(
                target, survivors_in(copy, target, killers), explained
            ):
                print(f"  {complaint}", flush=True)
                complaints += 1
    return 1 if complaints else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
