"""Faults in mid-drive, each with the time in which the motor pins must be off.

`python -m tests.support.board_faults` prints the table of docs/protocol.md.
"""

import random
from contextlib import closing
from functools import partial

from bci_daemon.car.conversation import MAX_IN_FLIGHT
from bci_daemon.car.frames import Kind, Verdict
from tests.support.board_chip import THREE_SONARS, THREE_SONARS_AT_9600
from tests.support.board_rig import Rig

_WATCHED_S = 0.5


def silence(rig, last):
    rig.send(last.encode())


def noise(rig, last):
    rig.send(last.encode() + random.Random(1).randbytes(round(rig.firmware.baud / 10 * 0.4)))


def half_a_frame(rig, last):
    rig.send(last.encode())
    rig.run(0.1)
    rig.send(rig.drive_frame().encode()[:7])


def replayed_frame(rig, last):
    for _ in range(8):
        rig.send(last.encode())
        rig.run(0.05)


def frames_from_a_buffer(rig, last):
    rig.send(last.encode())
    held = b""
    for _ in range(3):
        rig.run(0.1)
        held += rig.drive_frame().encode()
    rig.run(0.2)
    rig.send(held)


def barely_fresh_frame(rig, last):
    delayed = rig.drive_frame()
    rig.send(last.encode())
    rig.run(delayed.tick_ms / 1000 + 0.175 - rig.now_s - rig.frame_s)
    assert rig.deliver(delayed) == Verdict.ACCEPTED


def only_keep_alives(rig, last):
    rig.send(last.encode())
    for kind in (Kind.PING, Kind.ARM, Kind.CLEAR_STOP) * 2:
        rig.run(0.06)
        rig.send(rig.frame(kind).encode())


def halt(rig, last):
    rig.send(rig.frame(Kind.HALT).encode())


def halt_behind_a_full_line(rig, last):
    rig.send(b"".join(rig.drive_frame().encode() for _ in range(MAX_IN_FLIGHT)))
    halt(rig, last)


def button(rig, last):
    rig.set_button(True)
    rig.cruise()


def hung_loop(rig, last, interrupts_on=True):
    rig.hang(interrupts_on=interrupts_on)


def button_in_a_hung_loop(rig, last):
    hung_loop(rig, last)
    rig.set_button(True)


# Name: (what happens, the limit in ms, the car's clock at the start).
FAULTS = {
    "silence": (silence, 300, None),
    "noise": (noise, 300, None),
    "half a frame": (half_a_frame, 300, None),
    "a replayed frame": (replayed_frame, 300, None),
    "frames late from a buffer": (frames_from_a_buffer, 300, None),
    "a last frame that is only just in time": (barely_fresh_frame, 300, None),
    "keep-alives but no drive frames": (only_keep_alives, 300, None),
    "silence across the wrap of millis()": (silence, 300, 2**32 - 450),
    "a replayed frame across the wrap": (replayed_frame, 300, 2**32 - 450),
    "halt": (halt, 100, None),
    "halt behind a full line": (halt_behind_a_full_line, 100, None),
    "the button": (button, 20, None),
    "the button while the loop hangs": (button_in_a_hung_loop, 20, None),
    "a hung loop": (hung_loop, 300, None),
    "a hung loop with interrupts off": (partial(hung_loop, interrupts_on=False), 300, None),
}


def stop_time_ms(name, firmware, phase_s=0.0, **options):
    """From the fault, which strikes just as the host writes a drive frame, to the pins."""
    fault, _, millis = FAULTS[name]
    with closing(Rig(firmware, **options)) as rig:
        if millis:
            rig.set_millis(millis)
            rig.run(0.05)
        rig.arm().cruise()
        rig.run(phase_s)
        assert rig.wheels == (0.6, 0.6)
        struck_s, changes = rig.now_s, len(rig.history)
        fault(rig, rig.drive_frame())
        rig.run(max(0.1, struck_s + _WATCHED_S - rig.now_s))
        speeds = [abs(left) + abs(right) for _, left, right in rig.history[changes:]]
        assert speeds == sorted(speeds, reverse=True), "it moved again"
        assert not millis or rig.report.tick_ms < 1000, "the clock did not wrap"
        return (rig.off_since_s() - struck_s) * 1000


def main():
    print("| Fault | Limit | 115200 baud | 9600 baud |\n|---|---|---|---|")
    for name, (_, limit_ms, _) in FAULTS.items():
        worst = [
            max(stop_time_ms(name, firmware, phase_ms / 1000) for phase_ms in range(0, 60, 2))
            for firmware in (THREE_SONARS, THREE_SONARS_AT_9600)
        ]
        print(f"| {name} | {limit_ms} ms | {worst[0]:.0f} ms | {worst[1]:.0f} ms |")


if __name__ == "__main__":
    main()
