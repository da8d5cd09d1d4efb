"""The compiled firmware in real time, behind a pseudo-terminal.

`python -m tests.support.board` prints the port, then every change at the motor pins.
"""

import argparse
import math
import os
import select
import signal
import tempfile
import termios
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path

from bci_daemon.car.flashing import Driver, Firmware
from bci_daemon.config.schema import DEFAULT_BAUD
from tests.support.board_chip import DEFAULT, Change, Chip

_STEP_S = 0.004
_BAUD_TOLERANCE = 0.04
_BAUDS = {getattr(termios, name): int(name[1:]) for name in dir(termios) if name[1:].isdigit()}


class Board:
    """`port` is a link that follows the device, as those in /dev/serial/by-id do.

    Like an Uno, it resets when its port is opened, and is then deaf and mute for `boot_s`.
    Times are those of `time.monotonic`, as read from the emulated clock.
    """

    def __init__(self, firmware=DEFAULT, *, resets_on_open=True, boot_s=0.1, **chip_options):
        self._chip = Chip(firmware, **chip_options)
        self._resets_on_open, self._boot_s = resets_on_open, boot_s
        self._folder = tempfile.TemporaryDirectory(prefix="bci-port-")
        self.port = str(Path(self._folder.name, "car"))
        self.device = None  # the pseudo-terminal's own name
        self._master = None
        self._lock = threading.RLock()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._opened = self._stalled = self._closing = False
        self._booted_s = 0.0
        self._longest_step_s = 4 * _STEP_S if chip_options.get("bootloader") else math.inf
        self._started_s = time.monotonic()

    def __enter__(self):
        self.plug_in()
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        self.unplug()
        self._chip.close()
        self._folder.cleanup()

    @property
    def wheels(self):
        """Left and right at the pins, from -1 to 1."""
        return self._chip.wheels

    @property
    def history(self):
        """Every change of the wheels, the steps of the ramp included."""
        return [Change(self._started_s + at_s, *wheels) for at_s, *wheels in self._chip.history]

    def set_button(self, down):
        with self._lock:
            self._catch_up()
            self._chip.set_button(down)

    def press_button(self):
        """Press and release."""
        with self._lock:
            self.set_button(True)
            self._chip.run_until(self._chip.now_s + _STEP_S)
            self.set_button(False)

    def set_sonars(self, **sides):
        with self._lock:
            self._chip.set_sonars(**sides)

    def reset(self):
        with self._lock:
            self._catch_up()
            self._chip.reset()
            self._booted_s = self._chip.now_s + self._boot_s

    def unplug(self):
        """The board keeps its power, so only the lease stops it."""
        with self._lock:
            if self._master is not None:
                Path(self.port).unlink()
                os.close(self._master)
                self._master, self._opened, self._stalled = None, False, False

    def plug_in(self):
        """Always under another device name than the last."""
        with self._lock:
            self.unplug()
            master, slave = os.openpty()
            if os.ttyname(slave) == self.device:
                namesake, (master, slave) = (master, slave), os.openpty()
                for descriptor in namesake:
                    os.close(descriptor)
            tty.setraw(slave)
            os.set_blocking(master, False)
            self._master, self.device = master, os.ttyname(slave)
            os.close(slave)
            Path(self.port).symlink_to(self.device)

    def stall(self, *, writes_block=True):
        """Take no more orders. They are refused as by a full buffer, or else pile up in one."""
        with self._lock:
            self._stalled = True
            if writes_block:
                self._set_flow(termios.TCOOFF)

    def drain(self):
        with self._lock:
            self._stalled = False
            self._set_flow(termios.TCOON)

    def _set_flow(self, action):
        slave = os.open(self.device, os.O_RDWR | os.O_NOCTTY)
        termios.tcflow(slave, action)
        os.close(slave)

    def _catch_up(self):
        due_s = time.monotonic() - self._started_s
        # A bootloader never idles, so on a busy machine it is left to run slow.
        self._chip.run_until(min(due_s, self._chip.now_s + self._longest_step_s))

    def _run(self):
        while not self._closing:
            with self._lock:
                self._catch_up()
                sent = self._chip.receive()
                if self._master is not None:
                    self._exchange(sent)
            time.sleep(_STEP_S)

    def _exchange(self, sent):
        poll = select.poll()
        poll.register(self._master, 0)  # reports a hang-up, which is while nobody has it open
        was_opened, self._opened = self._opened, not poll.poll(0)
        if self._opened and not was_opened and self._resets_on_open:
            self.reset()
        awake = self._chip.now_s >= self._booted_s
        host_baud = _BAUDS[termios.tcgetattr(self._master)[tty.OSPEED]]
        in_step = abs(host_baud / self._chip.baud - 1) < _BAUD_TOLERANCE
        if not self._stalled:
            with suppress(OSError):
                orders = os.read(self._master, 4096)
                if awake and in_step:
                    self._chip.send(orders)
        if sent and awake and self._opened:
            with suppress(OSError):
                os.write(self._master, sent if in_step else bytes(len(sent)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baud", type=int, default=DEFAULT_BAUD)
    parser.add_argument("--driver", type=Driver, choices=list(Driver), default=Driver.L298N)
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    firmware = Firmware(driver=options.driver, baud=options.baud)
    with suppress(KeyboardInterrupt), Board(firmware) as board:
        print(board.port, flush=True)
        shown = 0
        while True:
            time.sleep(0.05)
            for time_s, left, right in board.history[shown:]:
                print(f"{time_s:.3f} s  left {left:+.2f}  right {right:+.2f}", flush=True)
                shown += 1


if __name__ == "__main__":
    main()
