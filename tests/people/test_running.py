"""People in a real `bci run`."""

import json

import pytest

from bci_daemon.cli.people import history, people, use
from bci_daemon.cli.privacy import forget
from bci_daemon.errors import UserError
from bci_daemon.folders import state_folder
from bci_daemon.service.control_client import ask
from tests.support.daemon import RunningDaemon, wait_for
from tests.support.people import stored, traces_of


def driver_of(daemon):
    status = daemon.status()
    return status["person"], status["model"] and status["model"]["path"]


def test_a_person_and_their_tuning_last_across_reloads_and_restarts(tmp_path, capsys):
    first, second = stored("p01", "one"), stored("مريم علي", "old", "two")
    stored("p03")
    config = {"source": "sim", "model": first.model_path("one"), "safety": {"auto_arm": True}}
    with RunningDaemon(tmp_path, **config) as daemon:
        daemon.until("armed", person="p01")
        use("p03")
        assert driver_of(daemon) == ("p03", None)
        assert "belongs to p01, not to p03" in capsys.readouterr().out
        use("مريم  علي")
        assert driver_of(daemon) == (second.name, str(second.model_path("two")))
        people(second.name, model="old", tuning=["steering.mode=guided"])
        with pytest.raises(UserError, match="belongs to p01, and is not one of"):
            people(second.name, model=str(first.model_path("one")))
        with pytest.raises(UserError, match=r"steering\.words has 'fig'"):
            people(second.name, tuning=["steering.words.fig=left"])
        ask("reload")
        assert driver_of(daemon) == (second.name, str(second.model_path("old")))
        daemon.until("disarmed", "the person was changed")
    with RunningDaemon(tmp_path, "--arm", **config) as daemon:
        assert driver_of(daemon) == (second.name, str(second.model_path("old")))
        daemon.until("armed", parked=False)
        wait_for(lambda: daemon.status()["menu"])

    for marker in ("parked", "calling"):
        (state_folder() / marker).touch()
    with RunningDaemon(
        tmp_path, "--person", "P01", **config, steering={"mode": "guided"}
    ) as daemon:
        daemon.until("disarmed", "disarmed before", person="p01", parked=False, call=None)


def test_forgetting_the_driver_disarms_and_leaves_a_daemon_that_starts(tmp_path, capsys):
    gone, staying = stored("ann lee", "one"), stored("p02", "two")
    config = {"source": "sim", "model": gone.model_path("one"), "safety": {"auto_arm": True}}
    with RunningDaemon(tmp_path, "--person", "Ann Lee", **config) as daemon:
        daemon.until("armed")
        wait_for(lambda: b'"armed"' in b"".join(map(bytes_of, gone.folder.glob("history*"))))
        history(as_json=True)
        events = json.loads(capsys.readouterr().out)["events"]
        assert (events[0]["event"], events[0]["person"]) == ("started", "ann lee")
        forget("ANN LEE", is_sure=True)
        daemon.until("disarmed", person=None, model=None)
        daemon.process.terminate()
        daemon.process.wait()
    assert traces_of("ann lee") == []
    with RunningDaemon(tmp_path, **config) as daemon:
        daemon.until("disarmed", person=None, model=None)
        use("p02")
        daemon.until(reason="ready for")
        ask("arm", timeout_s=5)
        staying.forget()  # as by someone whose command cannot reach this daemon
        daemon.until("disarmed", person=None, model=None)
    assert traces_of("p02") == []


def bytes_of(path):
    return path.read_bytes()
