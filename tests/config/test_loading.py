import os
from pathlib import Path

import pytest

from bci_daemon.assets import asset_path
from bci_daemon.config.loading import load_settings
from bci_daemon.errors import ConfigError

CLEAN = "# für Zoë\nsource: sim\nsteering:\n  mode: hold\n  drive_speed: 0.4\n"


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, overrides=None):
        path = tmp_path / "bci.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_settings(path, overrides)

    return write_and_load


@pytest.mark.parametrize("name", ["simulator", "unicorn", "insight"])
def test_the_examples_load(name):
    assert load_settings(asset_path(f"config/{name}.yaml")).source.device


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \n\n"),
        CLEAN.replace("  ", "\t"),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.upper(),
        "---\n" + CLEAN + "safety:\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, content):
    assert load(content) == load(CLEAN)
    assert load(content).steering.drive_speed == 0.4


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("source: sim\nstearing:\n  mode: hold", r"line 2: 'stearing'.*mean steering\?.*safety"),
        ("steering:\n\n  drive_sped: 1", r"line 3: .*mean drive_speed\?"),
        ("auto_arm: true", r"line 1: .*mean safety.auto_arm\?"),
        ("steering:\n  drive_speed: 7", r"line 2: steering.drive_speed .*'7'.* 0.1 up to 1\."),
        ("steering:\n  drive_speed: 0,5", r"line 2: .*'0,5'.*a number"),
        ("steering:\n  drive_speed: true", r"line 2: .*a number"),
        ("steering:\n  drive_s: .nan", r"line 2: .*a number"),
        ("steering:\n  drive_s:", r"line 2: .*empty"),
        ("steering:\n  mode: fast", r"line 2: .*step or hold"),
        ("steering:\n  scan: [left, sideways]", r"line 2: .*'sideways'.*left or right"),
        ("steering:\n  words:\n    rest: forward", r"line 2: .*move by itself"),
        ("model: ~models/p01.onnx", r"line 1: .*'~models' is nobody's home"),
        ("source: replay:~data/run.edf", r"line 1: .*'~data' is nobody's home"),
        ('model: "a\\0b"', r"line 1: .*is not text"),
        ("steering: 3", r"line 1: .*indented keys"),
        ("safety:\n  auto_arm: perhaps", r"line 2: .*true or false"),
        ("safety:\n  auto_arm: no\n  auto_arm: yes", r"line 3: .*also set on line 2"),
        ("\nsource: unicron:/dev/rfcomm0", r"line 2: .*did you mean unicorn"),
        ("version: 2\nnew_key: 1", r"line 1: .*newer bci"),
        ("source: sim\n  car: sim", r"line 2: not valid YAML"),
        ("- source", "not a list of settings"),
        ("model: zoë.onnx".encode("cp1252"), r"line 1: .*UTF-8"),
        ("steering:\n  scan: &a [*a]", "aliases"),
        pytest.param("model: " + "[" * 5000, "not a YAML text file", id="deep"),
        pytest.param("#" * 70_000, "64 KiB", id="large"),
        (b"PK\x03\x04\x14\x00", "not a YAML text file"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cure(load, content, message):
    with pytest.raises(ConfigError, match=rf"bci\.yaml.*{message}"):
        load(content)


def test_words_stay_text(load):
    assert load("steering:\n  words: {no: stop, 1: Left}").steering.words == {
        "no": "stop",
        "1": "left",
    }


def test_paths_start_from_the_file_and_flags_from_the_user(load, tmp_path):
    content = "model: a.onnx\nsource: replay:a.edf\nsafety: {disarm_after_s: 5}"
    assert load(content).model == tmp_path / "a.onnx"
    assert load(content).source.device == f"replay:{tmp_path}/a.edf"
    flags = {"model": Path("b.onnx"), "safety.auto_arm": True, "source.device": None}
    settings = load(content, flags)
    assert (settings.model, settings.source) == (Path("b.onnx"), load(content).source)
    assert (settings.safety.auto_arm, settings.safety.disarm_after_s) == (True, 5)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"absent\.yaml: No such file.*bci init"):
        load_settings(tmp_path / "absent.yaml")


def test_a_bad_flag_is_named():
    with pytest.raises(ConfigError, match=r"command line.*serial:PORT"):
        load_settings(None, {"car.device": "usb"})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (r'log_level: "C:\Uaaaaaaaa"', "line 2: not valid YAML.*'single' quotes"),
        (r'model: "C:\U00110000"', "line 2: not valid YAML"),
        (r'console: {speak_with: "\ud800"}', "line 2: .* is not text"),
        (r'console: {speak_with: "a\0"}', "line 2: .* is not text"),
        (f"version: {'9' * 5000}", "line 2: version cannot be"),
        (f"console: {{port: {'9' * 5000}}}", "line 2: console.port cannot be"),
        (f"%YAML 1.{'9' * 5000}\n---", "not valid YAML"),
        (f"source: {'x' * 5000}", "line 2: source.device"),
    ],
    ids=range(8),
)
def test_what_python_cannot_hold_gets_a_short_message(load, line, message):
    with pytest.raises(ConfigError, match=message) as refusal:
        load(f"# a comment\n{line}\n")
    assert len(str(refusal.value).encode()) < 1000


def test_a_pipe_is_read_but_never_waited_on_for_ever(tmp_path):
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as pipe:
        pipe.write(CLEAN)
    with os.fdopen(reading):
        assert load_settings(Path(f"/dev/fd/{reading}")).steering.mode == "hold"
    os.mkfifo(tmp_path / "bci.yaml")
    with pytest.raises(ConfigError, match="a pipe or device that does not end"):
        load_settings(tmp_path / "bci.yaml")
