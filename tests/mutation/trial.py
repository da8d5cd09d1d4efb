"""Runs tests on a copy of the project, in a fork that has the slow imports behind it."""

import multiprocessing
import os
import resource
import sys
import tempfile

import hypothesis.strategies  # noqa: F401
import pydantic.main  # noqa: F401
import pytest

SURVIVED, UNBUILDABLE, CRASHED = "survived", "does not build", "crashes or hangs"
_MEMORY_BYTES = 4 << 30


class _Judge:
    """A pytest plugin. Neighbouring mutants tend to die alike, so recent killers run first."""

    def __init__(self, killers):
        self._killers = killers
        self.outcome = SURVIVED

    def pytest_collection_modifyitems(self, items):
        recency = {name: rank for rank, name in enumerate(self._killers, 1)}
        items.sort(key=lambda item: -recency.get(item.nodeid, 0))

    def pytest_exception_interact(self, node, call):
        unbuildable = "The firmware did not build" in str(call.excinfo.value)
        self.outcome = UNBUILDABLE if unbuildable else node.nodeid


def _run(copy, tests, killers, cpu_limit_s, pipe):
    resource.setrlimit(resource.RLIMIT_CPU, (cpu_limit_s, cpu_limit_s))
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.chdir(copy)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    tempfile.tempdir = str(copy)  # the mutants' builds go when the copy does
    sys.dont_write_bytecode = True
    sys.path[0] = str(copy)
    for name in [name for name in sys.modules if name.partition(".")[0] == "tests"]:
        del sys.modules[name]
    silence = os.open(os.devnull, os.O_WRONLY)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(silence, stream.fileno())
    judge = _Judge(killers)
    options = ["-x", "--tb=no", "--assert=plain", "-p", "no:cacheprovider"]
    status = pytest.main([*options, *tests], plugins=[judge])
    pipe.send(CRASHED if status and judge.outcome == SURVIVED else judge.outcome)


def try_out(copy, tests, killers, cpu_limit_s):
    """The name of the first test that fails, or one of the outcomes above."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(copy, tests, killers, cpu_limit_s, theirs))
    process.start()
    process.join()
    return ours.recv() if ours.poll() else CRASHED
