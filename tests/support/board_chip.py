"""The compiled firmware on an emulated chip, whose clock advances only when it is told to."""

import ctypes
import fcntl
import hashlib
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bci_daemon.car.flashing import SKETCH, DebianTools, Driver, Firmware

DEFAULT = Firmware()
THREE_SONARS = Firmware(sonar=True, side_sonars=True)
THREE_SONARS_AT_9600 = Firmware(sonar=True, side_sonars=True, baud=9600)
RELEASED = Path(__file__).parents[1] / "car/released"
_HARNESS = Path(__file__).with_suffix(".c")
_BOOTLOADER_START = 0x7800

# As docs/car.md wires them: each wheel's enable, forward and backward pin.
_WIRING = {Driver.L298N: ((5, 7, 8), (6, 9, 10)), Driver.TB6612: ((5, 7, 9), (6, 8, 10))}
_STANDBY_PIN = 3

SIDES = ("front", "left", "right")
# What a sonar may do in place of hearing an echo, as the length of its pulse in µs or a code.
_PULSES_US = {"no echo": 38_000, "a clone's no echo": 200_000, "dead": 0, "stuck": -1, "loose": -2}


class Change(NamedTuple):
    time_s: float
    left: float
    right: float


def _cached(name, sources, make):
    """Built once for each content, whichever test process asks first."""
    folder = Path(tempfile.gettempdir(), f"bci-board-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.lstat().st_uid == os.getuid(), f"{folder} is someone else's"
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()
    product = folder / f"{digest[:16]}-{name}"
    with (folder / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not product.exists():
            make(folder / f"{name}.build").replace(product)
    return product


@cache
def _elf(firmware):
    def make(folder):
        return DebianTools().build(firmware, folder).with_suffix(".elf")

    return _cached(f"{firmware.name}.elf", SKETCH.parent.iterdir(), make)


@cache
def _image(firmware):
    def make(path):
        subprocess.run(["avr-objcopy", "-Oihex", "-R.eeprom", _elf(firmware), path], check=True)
        return path

    return _cached(f"{firmware.name}.hex", [_elf(firmware)], make)


@cache
def _library():
    def make(path):
        flags = ["-O2", "-shared", "-fPIC", "-I/usr/include/simavr"]
        subprocess.run(["cc", *flags, _HARNESS, "-o", path, "-lsimavr", "-lelf"], check=True)
        return path

    library = ctypes.CDLL(str(_cached("chip.so", [_HARNESS], make)))
    library.chip_open.restype = ctypes.c_void_p
    library.chip_now_us.restype = ctypes.c_uint64
    library.chip_levels.restype = ctypes.POINTER(ctypes.c_uint8 * 11)
    return library


class Chip:
    """With `bootloader`, a .hex file, the chip holds that alone and waits to be flashed.

    With `released`, it holds what the first release built from those options.
    """

    def __init__(self, firmware=DEFAULT, *, bootloader=None, released=False, dozes=True):
        self.firmware = firmware
        self.history = []  # every change of the wheels
        self._c = _library()
        image = bootloader or (RELEASED / f"{firmware.name}.hex" if released else _image(firmware))
        assert Path(image).exists(), image
        start = _BOOTLOADER_START if bootloader else 0
        self._chip = ctypes.c_void_p(self._c.chip_open(os.fsencode(image), start, dozes))
        self._received = ctypes.create_string_buffer(1 << 16)
        self.levels = self._c.chip_levels(self._chip).contents  # of D0 to D10, 0 to 255

    def close(self):
        self._c.chip_close(self._chip)

    @property
    def now_s(self):
        return self._c.chip_now_us(self._chip) / 1e6

    @property
    def baud(self):
        return 16e6 / self._c.chip_cycles_per_bit(self._chip)

    @property
    def pings(self):
        """Each side's count of trigger pulses that were long enough for an HC-SR04."""
        return tuple(self._c.chip_pings(self._chip, side) for side in range(len(SIDES)))

    @property
    def pulled_up(self):
        """Which of A0 to A5 are."""
        return {pin for pin in range(6) if self._c.chip_pulled_up(self._chip) >> pin & 1}

    @property
    def wheels(self):
        """What the motor driver makes of the pins: left and right, from -1 to 1."""
        return self.history[-1][1:] if self.history else (0.0, 0.0)

    def run_until(self, time_s):
        while changed := self._c.chip_run(self._chip, ctypes.c_uint64(round(time_s * 1e6))):
            assert changed > 0, "the emulated chip has crashed"
            wheels = tuple(self._wheel(*pins) for pins in _WIRING[self.firmware.driver])
            if wheels != self.wheels:
                self.history.append(Change(self.now_s, *wheels))

    def _wheel(self, enable, forward, backward):
        if self.firmware.driver is Driver.TB6612 and not self.levels[_STANDBY_PIN]:
            return 0.0
        direction = bool(self.levels[forward]) - bool(self.levels[backward])
        return round(self.levels[enable] / 255 * direction, 2)

    def send(self, data):
        """The bytes arrive one by one, at the firmware's baud rate."""
        self._c.chip_send(self._chip, data, len(data))

    def receive(self):
        return ctypes.string_at(self._received, self._c.chip_receive(self._chip, self._received))

    def set_button(self, down):
        self._c.chip_button(self._chip, down)

    def set_sonars(self, **sides):
        """Each with a distance in cm, or one of the names in _PULSES_US."""
        for side, heard in sides.items():
            pulse_us = _PULSES_US[heard] if isinstance(heard, str) else round(heard * 58)
            self._c.chip_pulse(self._chip, SIDES.index(side), pulse_us)

    def reset(self):
        self._c.chip_reset(self._chip)

    def hang(self, *, interrupts_on):
        self._c.chip_hang(self._chip, interrupts_on)

    def set_millis(self, value_ms):
        symbols = subprocess.check_output(["avr-nm", _elf(self.firmware)], text=True)
        (line,) = (line for line in symbols.splitlines() if " timer0_millis" in line)
        self._c.chip_poke(self._chip, int(line.split()[0], 16) & 0xFFFF, ctypes.c_uint32(value_ms))
