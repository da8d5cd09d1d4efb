"""bci, installed far from the checkout, beside its declared dependencies and nothing else.

Those are linked from the running environment, which is quick and needs no network.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
import venv
from contextlib import contextmanager
from importlib.metadata import distribution
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).resolve().parents[2]
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())


def run(*command, **options):
    reply = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert reply.returncode == 0, reply.stdout + reply.stderr
    return reply.stdout


def link_packages(requirements, folder):
    """These and all that they require."""
    folder.mkdir(exist_ok=True)
    wanted, linked = [Requirement(line) for line in requirements], set()
    while wanted:
        requirement = wanted.pop()
        package = distribution(requirement.name)
        for extra in {"", *requirement.extras}:
            if (package.name, extra) not in linked:
                linked.add((package.name, extra))
                needs = map(Requirement, package.requires or ())
                wanted += (n for n in needs if not n.marker or n.marker.evaluate({"extra": extra}))
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (folder / top).exists():
                (folder / top).symlink_to(package.locate_file(top))


def copy_checkout(folder):
    """As it stands, committed or not, but without what git ignores."""
    listed = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)


def build_wheel(checkout, environment):
    """By way of the source archive, as `python -m build` goes."""
    run(sys.executable, "-m", "hatchling", "build", "--target", "sdist", cwd=checkout)
    (archive,) = checkout.glob("dist/*.tar.gz")
    flags = ["--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    run(sys.executable, "-m", "pip", "wheel", *flags, archive, cwd=checkout, env=environment)
    (wheel,) = checkout.glob("*.whl")
    return wheel


def commit(checkout, environment):
    author = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init"], ["add", "."], [*author, "commit", "--message", "test"]):
        run("git", *step, cwd=checkout, env=environment)
    return f"git+{checkout.as_uri()}"


class Installed:
    def __init__(self, folder):
        self.folder = folder
        self.python = folder / "bin/python"
        (self.packages,) = folder.glob("lib/python*/site-packages")

    def contents(self):
        paths = (self.packages / "bci_daemon").rglob("*")
        files = (path for path in paths if path.is_file() and path.suffix != ".pyc")
        return {path.relative_to(self.packages): path.read_bytes() for path in files}

    def bci(self, *arguments, **options):
        return run(self.folder / "bin/bci", *arguments, **options)


@contextmanager
def installed_from(make_source):
    """`make_source` is `build_wheel` or `commit`."""
    with tempfile.TemporaryDirectory(prefix="bci-") as name:
        checkout, backend, folder = (Path(name, part) for part in ("src", "backend", "my bci"))
        copy_checkout(checkout)
        venv.create(folder, symlinks=True)
        result = Installed(folder)
        link_packages(PYPROJECT["project"]["dependencies"], result.packages)
        link_packages(PYPROJECT["build-system"]["requires"], backend)
        environment = {k: v for k, v in os.environ.items() if not k.startswith("GIT_")}
        environment |= {"PYTHONPATH": str(backend), "GIT_CONFIG_GLOBAL": os.devnull}
        pip = [sys.executable, "-m", "pip", "--python", result.python, "install"]
        flags = ["--no-index", "--no-build-isolation", "--no-cache-dir", "--no-compile"]
        run(*pip, *flags, make_source(checkout, environment), env=environment)
        shutil.rmtree(checkout)
        yield result
