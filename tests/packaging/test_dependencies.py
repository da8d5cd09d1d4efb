import ast
import re
import sys
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.support.installing import PYPROJECT, ROOT

PROJECT = PYPROJECT["project"]
RUNNING = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["deep"]]
EVERY = [Requirement(line) for line in (*RUNNING, *PROJECT["optional-dependencies"]["dev"])]
LOCK = (ROOT / "requirements.lock").read_text().splitlines()[1:]

# MNE-BIDS imports this when `bci export` asks it for BrainVision, and does not require it.
IMPORTED_FOR_US = {"pybv"}


def imported_modules():
    for path in (ROOT / "bci_daemon").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_what_is_imported_is_what_is_declared():
    tops = {name.partition(".")[0] for name in imported_modules()}
    owners = packages_distributions()
    imported = {
        canonicalize_name(owners[top][0]) for top in tops - {"bci_daemon", *sys.stdlib_module_names}
    }
    declared = {canonicalize_name(Requirement(line).name) for line in RUNNING}
    assert imported | IMPORTED_FOR_US == declared


def test_every_dependency_has_a_lower_bound():
    unbounded = [each for each in EVERY if not any(s.operator == ">=" for s in each.specifier)]
    assert unbounded == []


def test_the_lock_file_holds_names_and_versions_alone():
    assert [line for line in LOCK if not re.fullmatch(r"[a-z0-9-]+==[\w.]+", line)] == []


def test_the_lock_file_meets_every_dependency():
    locked = dict(line.split("==") for line in LOCK)
    for requirement in EVERY:
        version = locked.get(canonicalize_name(requirement.name))
        assert version and version in requirement.specifier, f"{requirement}: run `make lock`"
