"""Builds the sketch and uploads it, with arduino-cli or with Debian's tools."""

import shutil
import subprocess
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from bci_daemon.assets import asset_path
from bci_daemon.config.schema import DEFAULT_BAUD
from bci_daemon.errors import UserError

SKETCH = asset_path("firmware/bci_car/bci_car.ino")

_DEBIAN_CURE = (
    "Install arduino-cli, or run "
    "`sudo apt install arduino-builder arduino-core-avr gcc-avr avr-libc avrdude`."
)
_UPLOAD_CURE = (
    "Check --board (many Nano clones are nano-old), "
    "and unplug any Bluetooth module from pins 0 and 1 while flashing."
)
_BUILD_LIMIT_S = 600
_UPLOAD_LIMIT_S = 120
_QUOTED_LINES = 3


class Board(StrEnum):
    UNO = "uno"
    NANO = "nano"
    NANO_OLD = "nano-old"


class Driver(StrEnum):
    L298N = "l298n"
    TB6612 = "tb6612"


# Each board's name to the Arduino tools, and its bootloader's baud rate.
_BOARDS = {
    Board.UNO: ("arduino:avr:uno", 115200),
    Board.NANO: ("arduino:avr:nano:cpu=atmega328", 115200),
    Board.NANO_OLD: ("arduino:avr:nano:cpu=atmega328old", 57600),
}


@dataclass(frozen=True, slots=True)
class Firmware:
    """One set of build options."""

    board: Board = Board.UNO
    driver: Driver = Driver.L298N
    sonar: bool = False
    baud: int = DEFAULT_BAUD
    side_sonars: bool = False  # these need `sonar` too

    @property
    def name(self) -> str:
        sonars = "-sonar" * self.sonar + "-sides" * self.side_sonars
        return f"{self.board}-{self.driver}-{self.baud}{sonars}"

    @property
    def fqbn(self) -> str:
        return _BOARDS[self.board][0]

    @property
    def flags(self) -> str:
        return (
            f"compiler.cpp.extra_flags=-DBCI_BAUD={self.baud} -DBCI_SONAR={self.sonar:d} "
            f"-DBCI_SIDE_SONARS={self.side_sonars:d} -DBCI_TB6612={self.driver is Driver.TB6612:d}"
        )


class Toolchain(ABC):
    program: str
    _build_cure: str

    def build(self, firmware: Firmware, folder: Path) -> Path:
        """Returns the .hex file. Nothing is written outside `folder`."""
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot build in {folder} ({error.strerror})",
                "Set XDG_CACHE_HOME to a folder that you can write to.",
            ) from error
        command = self._build_command(firmware, folder.resolve())
        _run(command, _BUILD_LIMIT_S, "The firmware did not build", self._build_cure)
        return folder / f"{SKETCH.name}.hex"

    def upload(self, firmware: Firmware, image: Path, port: str) -> None:
        command = self._upload_command(firmware, image, port)
        _run(command, _UPLOAD_LIMIT_S, f"The upload to {port} failed", _UPLOAD_CURE)

    @abstractmethod
    def _build_command(self, firmware: Firmware, folder: Path) -> list[str]: ...

    @abstractmethod
    def _upload_command(self, firmware: Firmware, image: Path, port: str) -> list[str]: ...


class ArduinoCli(Toolchain):
    program = "arduino-cli"
    _build_cure = "Run `arduino-cli core update-index && arduino-cli core install arduino:avr`."

    def _build_command(self, firmware: Firmware, folder: Path) -> list[str]:
        return [
            *(self.program, "compile", "--fqbn", firmware.fqbn, "--build-path", str(folder)),
            *("--build-property", firmware.flags, str(SKETCH.parent)),
        ]

    def _upload_command(self, firmware: Firmware, image: Path, port: str) -> list[str]:
        return [
            *(self.program, "upload", "--fqbn", firmware.fqbn, "--port", port, "--verify"),
            *("--input-dir", str(image.parent), str(SKETCH.parent)),
        ]


class DebianTools(Toolchain):
    program = "arduino-builder"
    _build_cure = _DEBIAN_CURE

    def _build_command(self, firmware: Firmware, folder: Path) -> list[str]:
        return [
            *(self.program, "-compile", "-hardware", "/usr/share/arduino/hardware"),
            *("-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin"),
            *("-fqbn", firmware.fqbn, "-build-path", str(folder)),
            # Debian's core does not compile without DECIMAL_DIG.
            *("-prefs", f"{firmware.flags} -DDECIMAL_DIG=__DECIMAL_DIG__", str(SKETCH)),
        ]

    def _upload_command(self, firmware: Firmware, image: Path, port: str) -> list[str]:
        return [
            *("avrdude", "-qq", "-p", "atmega328p", "-c", "arduino", "-P", port, "-D"),
            *("-b", str(_BOARDS[firmware.board][1]), "-U", f"flash:w:{image}:i"),
        ]


def find_toolchain() -> Toolchain:
    for toolchain in (ArduinoCli(), DebianTools()):
        if shutil.which(toolchain.program):
            return toolchain
    raise UserError("Neither arduino-cli nor arduino-builder is installed", _DEBIAN_CURE)


def _run(command: list[str], limit_s: float, failure: str, cure: str) -> None:
    try:
        subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=limit_s,
            check=True,
        )
    except FileNotFoundError as error:
        raise UserError(f"{command[0]} is not installed", _DEBIAN_CURE) from error
    except subprocess.TimeoutExpired as error:
        raise UserError(f"{failure}: {command[0]} gave no result in {limit_s:g} s", cure) from error
    except subprocess.CalledProcessError as error:
        lines = [line.strip() for line in (error.stderr or error.stdout).splitlines()]
        telling = [line for line in lines if "error" in line.casefold()] or lines
        said = " / ".join([line for line in dict.fromkeys(telling) if line][:_QUOTED_LINES])
        raise UserError(f"{failure}; {command[0]} says: {said}", cure) from error
