import inspect

from tests.support.rig import in_virtual_time


def pytest_pyfunc_call(pyfuncitem):
    """In this folder, an `async def` test runs on the injected clock."""
    test = pyfuncitem.obj
    if not inspect.iscoroutinefunction(test):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in inspect.signature(test).parameters}
    in_virtual_time(test(**arguments))
    return True
