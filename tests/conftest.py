import gc
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
import structlog
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

os.environ["LSLAPICFG"] = str(ROOT / "tests/support/lsl_loopback.cfg")
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


# Emulators run in real time here, and a stalled machine looks to the product like a late link.
# The safety rules are also asserted on injected clocks, and those tests get no second try.
REAL_TIME = (
    "calibration/test_command", "calibration/test_in_the_daemon", "car/test_contract",
    "car/test_flash", "car/test_serial_car", "console/", "packaging/test_installed", "practice/",
    "people/test_running", "service/test_process", "service/test_real_car", "setup/test_car_checks",
    "setup/test_doctor", "signal/test_real_unicorn", "sources/",
)  # fmt: skip


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.removeprefix("tests/").startswith(REAL_TIME):
            item.add_marker(pytest.mark.flaky(reruns=1))


@pytest.fixture(autouse=True)
def fresh_process_state():
    structlog.reset_defaults()
    gc.freeze()  # or a collection of all that PyTorch imported would stall an emulator's thread


@pytest.fixture(autouse=True)
def own_folders(monkeypatch):
    """No test meets the user's files or daemon. The path is short, as a socket's must be."""
    with tempfile.TemporaryDirectory(prefix="bci-") as home:
        for name in ("RUNTIME_DIR", "STATE_HOME", "DATA_HOME", "CONFIG_HOME", "CACHE_HOME"):
            folder = Path(home, name.lower())
            folder.mkdir(mode=0o700)
            monkeypatch.setenv(f"XDG_{name}", str(folder))
        monkeypatch.setenv("BCI_SOCKET", str(Path(home, "control.sock")))
        for name in ("NOTIFY_SOCKET", "STATE_DIRECTORY", "RUNTIME_DIRECTORY"):
            monkeypatch.delenv(name, raising=False)
        yield Path(home)


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings, which is kept outside the repository."""
    folder = Path(os.environ.get("BCI_DATA", ROOT.parent / "shared/data"))
    if not folder.is_dir():
        absent = pytest.fail if os.environ.get("CI") else pytest.skip
        absent(f"the real recordings are not in {folder}; set BCI_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def bci():
    """Runs the command in a process of its own, as a user would."""

    def run(*arguments, **options):
        command = [sys.executable, "-m", "bci_daemon", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, check=False, **options)

    return run
