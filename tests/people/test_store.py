"""People's files: names, whose a model is, and forgetting."""

import json
import shutil

import pytest

from bci_daemon import folders
from bci_daemon.cli.people import people, use
from bci_daemon.cli.privacy import forget
from bci_daemon.config.schema import Settings
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.recordings.people import Person, writing_model
from bci_daemon.recordings.recorder import Recorder
from bci_daemon.service.drivers import Choice, find_driver
from bci_daemon.setup.service_config import config_for_service
from bci_daemon.stream import StreamInfo
from bci_daemon.text import percent
from tests.conftest import ROOT
from tests.support.people import stored, traces_of
from tests.support.toy import toy_model_bytes


def driver_for(model=None, person=None):
    """As a daemon would start."""
    config = Settings(source="sim", model=model, recording={"person": person})
    driver = find_driver(config, Choice.stored_in(folders.state_folder()))
    driver.choice.store_in(folders.state_folder())
    return driver.settings.recording.person, driver.model and driver.settings.model.stem


def train_into(path, person, content=None):
    content = content or toy_model_bytes()
    with writing_model(path, content, [person.new_recording("calibration")]):
        path.write_bytes(content)
    return path


@pytest.mark.parametrize(
    ("first", "again"),
    [
        ("José Ñu", "JOSE\u0301  n\u0303u "),
        ("مريم", "\u200fمريم"),
        ("p01", "Ｐ０１"),
        ("Weiß", "weiss"),
    ],
)
def test_a_name_is_one_person_however_it_is_typed(first, again):
    person = stored(first)
    assert (Person.named(again), person.name) == (person, first)


def test_a_model_in_the_config_drives_only_for_its_own_person(tmp_path):
    first = stored("p01", "one", "poor")
    stored("p02")
    copy = shutil.copy(first.model_path("one"), tmp_path / "copy.onnx")
    unknown = tmp_path / "unknown.onnx"
    unknown.write_bytes(toy_model_bytes())
    assert driver_for(person="p01") == ("p01", "one")
    assert driver_for(copy) == ("p01", "copy")
    with pytest.raises(ConfigError, match="belongs to p01, not to p02"):
        driver_for(copy, "p02")
    assert driver_for(unknown, "p01") == ("p01", "unknown")
    use("p02")
    assert driver_for(unknown, "p01") == driver_for() == ("p02", None)
    assert driver_for(copy) == ("p01", "copy")  # the config has the later word


def test_a_chosen_model_that_another_persons_has_replaced_does_not_drive(tmp_path, capsys):
    first, second, path = stored("p01"), stored("p02", "two"), tmp_path / "model.onnx"
    first.choose_model(train_into(path, first))
    assert driver_for(person="p01") == ("p01", "model")
    train_into(path, second, second.model_path("two").read_bytes())
    assert driver_for(person="p01") == ("p01", None)
    use("p01")
    assert "no longer the model that was made for p01" in capsys.readouterr().out


def test_what_the_release_stored_is_found_under_its_person(capsys):
    shutil.copytree(ROOT / "tests/released/stored/data/bci", folders.data_folder())
    people(as_json=True)
    (person,) = json.loads(capsys.readouterr().out)["people"]
    (sitting,), (model,) = person["sittings"], person["models"]
    assert (sitting["paradigm"], sitting["model"]) == ("eyes-closed", model["name"])
    assert (model["date"], model["chance"]) == ("2026-12-24T11:14:23+00:00", 0.5)
    assert driver_for(person="P01") == ("p01", model["name"])

    people("p01", leave_out=sitting["name"])
    with pytest.raises(UserError, match="no sitting that is in use"):
        people("p01", train=True)
    people("p01", bring_back=sitting["name"], train=True)
    assert [path.stem for path in Person.named("p01").models()][1:] == [f"{model['name']}-2"]


@pytest.mark.parametrize("tuning", ["safety.auto_arm=true", "steering.drive_speed=9", "vote=1"])
def test_a_persons_tuning_keeps_within_the_configs_limits(tuning):
    person = stored("p01")
    with pytest.raises(UserError, match="cannot be"):
        people("p01", tuning=[tuning])
    assert person.tuning() == {}


def test_a_training_that_outlasts_forgetting_writes_nothing(tmp_path):
    person = stored("p01")
    recordings, inside = [person.new_recording("calibration")], person.model_path("late")
    person.forget()
    for path in (inside, tmp_path / "late.onnx"):
        with pytest.raises(UserError, match="No model"), writing_model(path, b"", recordings):
            pytest.fail("it was let through")
    with pytest.raises(UserError, match="not consented"):
        person.model_path("later")
    assert traces_of("p01") == []


def test_a_model_that_cannot_be_noted_is_not_written(tmp_path):
    person = stored("p01")
    (person.folder / "models-elsewhere.json").mkdir()  # as little use as a full disk
    with pytest.raises(UserError, match="Cannot use"):
        train_into(tmp_path / "model.onnx", person)
    assert list(tmp_path.iterdir()) == []


def test_forgetting_finds_drafts_replaced_models_and_the_services_copies(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "SYSTEM_CONFIG", tmp_path / "etc/bci.yaml")
    monkeypatch.setattr(folders, "SYSTEM_STATE_FOLDER", tmp_path / "absent")
    person, files = stored("p01", "one"), tmp_path / "etc/files"
    files.mkdir(parents=True)
    model = train_into(tmp_path / "model.onnx", person)
    with writing_model(model, b"newer", person.recordings()):  # and killed in mid-write
        (tmp_path / ".model.onnx.k1l2l3ed").write_bytes(b"new")
    shutil.copy(person.model_path("one"), files)
    (files / "another.onnx").write_bytes(b"somebody else's")
    forget("p01", is_sure=True)
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["another.onnx"]
    assert driver_for(model) == (None, None)
    assert traces_of("p01") == []


def test_the_service_gets_a_persons_model_into_its_store(tmp_path):
    model = stored("p01", "one").model_path("one")
    (tmp_path / "bci.yaml").write_text(f"source: sim\nmodel: {model}\n")
    installed = config_for_service(tmp_path / "bci.yaml")
    copy = folders.SYSTEM_STATE_FOLDER / "people/p01/models/one.onnx"
    assert (installed.files, installed.personal[copy]) == ({}, model)
    assert str(copy) in installed.text


@pytest.mark.parametrize(
    "models",
    ["[]", "null", "3", '"x"', '{"/a": 1}', '{"/a": {}}', '{"": ""}', '{"/": ""}',
     r'{"/\u0000": ""}', r'{"/\ud800": ""}', "{", "[" * 100_000],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_a_damaged_list_of_models_gives_one_message_and_harms_nobody_else(models, tmp_path):
    person, other = stored("p01"), stored("p02", "two")
    (person.folder / "models-elsewhere.json").write_text(f'{{"version": 1, "models": {models}}}')
    for attempt in (person.forget, lambda: train_into(tmp_path / "model.onnx", person)):
        with pytest.raises(UserError, match=r"models-elsewhere\.json is damaged"):
            attempt()
    assert driver_for(other.model_path("two")) == ("p02", "two")


@pytest.mark.parametrize(
    ("paradigm", "manner", "noted", "shown"),
    [
        ("inner-speech", "spoken", "spoken", "inner-speech, spoken words"),
        ("inner-speech", "inner", "inner", "inner-speech"),
        ("eyes-closed", "inner", None, "eyes-closed"),
    ],
)
def test_a_sitting_is_listed_with_its_manner(paradigm, manner, noted, shown, capsys):
    cues = {"paradigm": paradigm, "manner": manner}
    Recorder(stored("p01"), StreamInfo("headset", 250, ("Cz",)), "calibration", cues).close()
    people("p01")
    assert f": {shown}\n" in capsys.readouterr().out
    people("p01", as_json=True)
    assert json.loads(capsys.readouterr().out)["people"][0]["sittings"][0]["manner"] == noted


def test_a_sitting_that_cannot_be_read_is_not_trained_on():
    stored("p01").new_recording("calibration")
    with pytest.raises(UserError, match="cannot be read"):
        people("p01", train=True)


@pytest.mark.parametrize(("share", "shown"), [(0.57, "57 %"), (0.998, "99 %"), (1, "100 %")])
def test_only_a_perfect_score_is_shown_as_perfect(share, shown):
    assert percent(share) == shown


def test_a_mistyped_driver_is_pointed_out():
    stored("p01", "one")
    notices = [find_driver(Settings(source="sim"), Choice(name)).notice for name in ("p01", "p0l")]
    assert notices == [None, "nothing is stored of p0l yet; `bci people` lists the names"]
