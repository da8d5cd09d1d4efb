"""Later releases may add to what is pinned, and never lose any of it."""

import asyncio
import json
import re
import shutil

import aiohttp
import onnx
import pytest
import yaml

from bci_daemon.config.loading import load_settings
from bci_daemon.model_file import load_model
from bci_daemon.recordings.read import read_recordings
from bci_daemon.training.options import TrainOptions
from bci_daemon.training.train import train_model
from tests.released import observing
from tests.released.observing import STORED, pinned
from tests.support.daemon import RunningDaemon, wait_for

# Corrected on purpose: trouble that passes must not need a helper.
NEW_DEFAULTS = {"safety.disarm_after_s", "signal.max_hum_uv"}


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The test runs as a user who has just upgraded."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "data"))
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path


def holds(present, released):
    """Whether `present` is `released`, but for added keys."""
    if isinstance(released, dict) and isinstance(present, dict):
        return all(key in present and holds(present[key], released[key]) for key in released)
    return present == released


def test_every_command_and_flag_is_still_there():
    present, released = observing.flags(), pinned("flags")
    assert [name for name in released if name not in present] == []
    for name, now in present.items():
        if now is None:
            continue
        if was := released.get(name):
            assert now["takes_value"] == was["takes_value"], name
            assert now["required"] <= was["required"] and now["repeats"] >= was["repeats"], name
            assert not now["choices"] or set(now["choices"]) >= set(was["choices"]), name
        elif name.partition(":")[0] in released:
            assert not now["required"], name


@pytest.mark.parametrize("line", observing.COMMAND_LINES)
def test_a_command_keeps_its_exit_status_and_json_keys(line, home):
    status, printed = observing.run(line)
    released = pinned("runs")[line]
    assert status == released["status"]
    if released["keys"]:
        assert set(released["keys"]) - set(observing.json_keys(printed)) == set()


def test_a_new_sitting_joins_the_stored_one_under_the_stored_consent(bci, home):
    flags = "--person p01 --source sim --fast --paradigm eyes-closed --trials 2 --json"
    done = bci("calibrate", *flags.split(), input="")
    assert done.returncode == 0, done.stderr
    assert set(pinned("json")["calibrate"]) - set(observing.json_keys(done.stdout)) == set()
    assert json.loads(done.stdout)["sittings"] == 2


def test_every_config_key_keeps_its_default_and_its_values():
    defaults = observing.config_defaults()
    for key, released in pinned("config").items():
        assert key in NEW_DEFAULTS or defaults[key] == released["default"], key
        assert [value for value in released["allowed"] if not observing.accepts(key, value)] == []


@pytest.mark.parametrize(
    "path", [STORED / "bci.yaml", *sorted(STORED.glob("examples/*"))], ids=lambda p: p.name
)
def test_a_stored_config_opens(path):
    settings, written = load_settings(path), yaml.safe_load(path.read_text())
    for name in ("source", "car"):
        section = written[name] if isinstance(written[name], dict) else {"device": written[name]}
        assert getattr(settings, name).device == section["device"]
    assert settings.model == (written.get("model") and path.parent / written["model"])


@pytest.mark.parametrize("model", ["words.onnx", "flicker.onnx", observing.EYES_MODEL])
def test_a_stored_model_opens_with_every_field_of_its_card(model):
    (path,) = STORED.glob(model)
    (written,) = (one.value for one in onnx.load(path).metadata_props if one.key == "bci_card")
    card = load_model(path).card
    assert holds(card.model_dump(mode="json"), json.loads(written))


@pytest.mark.parametrize("path", pinned("recordings"))
def test_a_stored_recording_opens_whole(path):
    assert holds(observing.contents(path), pinned("recordings")[path])


@pytest.mark.parametrize(("name", "released"), pinned("python").items())
def test_a_python_name_keeps_its_place_and_its_parameters(name, released):
    present = observing.parameters(name)
    if released is not None:
        assert list(present)[: len(released)] == list(released)
        assert [
            key for key, is_required in present.items() if is_required > released.get(key, 0)
        ] == []


def test_a_program_trains_as_it_did(home):
    stages = []
    options = TrainOptions(method="riemann", vote="majority", unwanted_per_min=2)
    recordings = read_recordings([observing.SITTING])
    result = train_model(recordings, home / "new.onnx", options, lambda *now: stages.append(now))
    assert result.card == load_model(result.path).card
    assert (result.card.vote.kind, result.card.vote.unwanted_per_min) == ("majority", 2)
    assert result.held_out.balanced_accuracy > 0.9 and stages[-1][1] == 1


@pytest.mark.parametrize("replay", observing.REPLAYS)
def test_clean_signal_gets_the_same_decisions(replay, request):
    is_real = observing.REPLAYS[replay][2]
    present = observing.decisions(replay, request.getfixturevalue("data") if is_real else None)
    released = pinned("decisions")[replay]
    assert [word for _, word in present] == [word for _, word in released]
    assert [t_s for t_s, _ in present] == pytest.approx([t_s for t_s, _ in released], abs=0.11)


async def console_statuses(address):
    async with aiohttp.ClientSession(address) as client:

        async def status(path, method="GET", **headers):
            async with client.request(method, path, headers=headers) as reply:
                return reply.status

        async with client.ws_connect("/live", origin=address.rstrip("/")):
            return {
                "page": await status("/"),
                "page by name": await status("/index.html"),
                "unknown path": await status("/absent"),
                "post": await status("/", "POST"),
                "unknown host": await status("/", Host="other.example"),
                "other origin": await status("/live", Origin="http://other.example"),
            }


def test_a_daemon_keeps_the_stored_stop_its_status_keys_and_its_routes(home):
    console = {"enabled": True, "port": 0}
    with RunningDaemon(home, source="sim", model="words.onnx", console=console) as daemon:
        assert (
            wait_for(lambda: (now := daemon.status())["probabilities"] and now)["gate"] == "stopped"
        )
        keys = observing.json_keys(observing.run("status --json")[1])
        assert set(pinned("json")["status"]) - set(keys) == set()
        orders = ("arm", "reset", "arm", "disarm", "stop")
        assert [observing.run(order)[0] for order in orders] == [1, 0, 0, 0, 0]

        (address,) = set(re.findall(r"http://127\.0\.0\.1:\d+/", daemon.log_text))
        assert asyncio.run(console_statuses(address)) == {
            "page": 200,
            "page by name": 200,
            "unknown path": 404,
            "post": 405,
            "unknown host": 403,
            "other origin": 403,
        }
        daemon.process.terminate()
        assert daemon.process.wait() == 0


def test_a_daemon_with_a_bad_config_exits_with_78(bci, home):
    assert bci("run", "--config", "words.onnx").returncode == 78
