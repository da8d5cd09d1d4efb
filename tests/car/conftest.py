from contextlib import ExitStack, closing

import pytest

from tests.support.board_rig import Line, Rig


@pytest.fixture
def make_rig():
    with ExitStack() as stack:
        yield lambda *arguments, kind=Rig: stack.enter_context(closing(kind(*arguments)))


@pytest.fixture
def rig(make_rig):
    return make_rig()


@pytest.fixture
def make_line(make_rig):
    return lambda *given, **settings: make_rig(kind=lambda: Line(*given, **settings))
