import pytest

from tests.support.installing import build_wheel, installed_from


@pytest.fixture(scope="session")
def installed():
    with installed_from(build_wheel) as result:
        yield result


@pytest.fixture(autouse=True)
def far_from_the_checkout(monkeypatch, tmp_path):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(tmp_path)
