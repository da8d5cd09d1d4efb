"""`bci flash` with the real compiler, avrdude and Arduino bootloaders, on an emulated chip."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import serial

from bci_daemon.car.flashing import SKETCH
from tests.support.board import Board

BOOTLOADERS = Path("/usr/share/arduino/hardware/arduino/avr/bootloaders")


@pytest.fixture
def debian_only(monkeypatch):
    folders = os.environ["PATH"].split(os.pathsep)
    kept = (folder for folder in folders if not shutil.which("arduino-cli", path=folder))
    monkeypatch.setenv("PATH", os.pathsep.join(kept))


@pytest.fixture
def arduino_cli(tmp_path, monkeypatch):
    """A stand-in that notes its arguments, and fails to upload."""
    script = tmp_path / "arduino-cli"
    script.write_text(
        f"#!{sys.executable}\nimport json, sys\n"
        f"print(json.dumps(sys.argv[1:]), file=open({str(tmp_path / 'calls')!r}, 'a'))\n"
        "sys.exit('Error: not in sync' if sys.argv[1] == 'upload' else 0)\n"
    )
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    return lambda: [json.loads(line) for line in (tmp_path / "calls").read_text().splitlines()]


def test_the_sketch_builds_as_it_stands_without_a_warning(tmp_path):
    command = (
        "arduino-builder -compile -hardware /usr/share/arduino/hardware -hardware "
        "/usr/share/arduino-builder -tools /usr/bin -fqbn arduino:avr:uno -warnings all "
        "-prefs compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__"
    )
    built = subprocess.run(
        [*command.split(), "-build-path", tmp_path, SKETCH], capture_output=True, text=True
    )
    assert built.returncode == 0, built.stderr
    warnings = [line for line in built.stderr.splitlines() if "warning" in line]
    assert [line for line in warnings if "/cores/" not in line] == []


@pytest.mark.parametrize(
    ("options", "bootloader", "answer"),
    [
        ("", "optiboot/optiboot_atmega328.hex", "protocol 1, L298N."),
        (
            "--board nano-old --driver TB6612 --side-sonars --baud 9600",
            "atmega/ATmegaBOOT_168_atmega328.hex",
            "protocol 1, TB6612, three sonars.\nSet `baud: 9600`",
        ),
    ],
)
def test_flashes_a_blank_board_which_then_answers(bci, debian_only, options, bootloader, answer):
    before = sorted(SKETCH.parent.rglob("*"))
    with Board(bootloader=BOOTLOADERS / bootloader, boot_s=0) as board:
        flashed = bci("flash", "--port", board.port, *options.split())
        assert board.history == []
    assert answer in flashed.stdout, flashed.stderr
    assert sorted(SKETCH.parent.rglob("*")) == before


def test_build_only_prints_the_image(bci, debian_only):
    built = bci("flash", "--build-only", "--board", "nano")
    assert Path(built.stdout.strip()).read_text().startswith(":10")


def test_arduino_cli_is_preferred_and_its_failure_is_quoted(bci, arduino_cli):
    with Board() as board:
        flashed = bci("flash", "--port", f"serial:{board.port}", "--sonar")
    compiled, uploaded = (dict(zip(call[1::2], call[2::2], strict=False)) for call in arduino_cli())
    assert compiled["--fqbn"] == uploaded["--fqbn"] == "arduino:avr:uno"
    assert "-DBCI_SONAR=1 -DBCI_SIDE_SONARS=0" in compiled["--build-property"]
    assert uploaded["--port"] == board.port
    assert flashed.returncode == 1
    assert "not in sync" in flashed.stderr
    assert "Traceback" not in flashed.stderr


def test_a_port_in_use_is_left_alone(bci, arduino_cli):
    with Board() as board, serial.Serial(board.port, exclusive=True):
        flashed = bci("flash", "--port", board.port)
    assert "in use by another program" in " ".join(flashed.stderr.split())
    assert "Building" not in flashed.stderr


@pytest.mark.parametrize(
    ("options", "message"), [("--build-only", "sudo apt install"), ("--baud=1200", "one of 9600")]
)
def test_mistakes_get_their_cure(bci, monkeypatch, tmp_path, options, message):
    monkeypatch.setenv("PATH", str(tmp_path))
    flashed = bci("flash", options)
    assert flashed.returncode == 1
    assert message in " ".join(flashed.stderr.split())
