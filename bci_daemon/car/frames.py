"""The frames of docs/protocol.md, free of I/O. The car's side is firmware/bci_car/frames.h."""

import struct
from binascii import crc_hqx
from enum import IntEnum, IntFlag
from typing import NamedTuple

SYNC = 0xB5
VERSION = 1
SEQUENCES = 0x10000
TICKS = 0x100000000

SIDES = ("front", "left", "right")  # the sonars, in the order of their numbers
NO_ANSWER = 0  # in place of a range: the sensor is absent, dead or stuck
NO_ECHO = 0xFFFF  # it works, and heard nothing

_BODY = struct.Struct("<BBBHI3s")
_CRC = struct.Struct("<H")
FRAME_BYTES = _BODY.size + _CRC.size


class Kind(IntEnum):
    HELLO = 1
    PING = 2
    ARM = 3
    DISARM = 4
    DRIVE = 5
    HALT = 6
    CLEAR_STOP = 7
    REPORT = 0x80
    ECHO = 0x81


class Verdict(IntEnum):
    ACCEPTED = 0
    STALE = 1
    NO_HANDSHAKE = 2
    REPLAYED = 3
    REFUSED = 4
    UNKNOWN = 5


class State(IntFlag):
    GREETED = 1
    ARMED = 2
    MOVING = 4
    STOPPED = 8
    OBSTACLE = 16


class Build(IntFlag):
    TB6612 = 1
    SONAR = 2
    ECHOES = 4  # the first release had a sonar, but did not report its range
    SIDE_SONARS = 8


class Frame(NamedTuple):
    kind: int
    sequence: int
    tick_ms: int
    payload: bytes = bytes(3)
    version: int = VERSION

    def encode(self) -> bytes:
        body = _BODY.pack(SYNC, self.version, self.kind, self.sequence, self.tick_ms, self.payload)
        return body + _crc(body)


class Report(NamedTuple):
    """The car's regular message: its greeting, its acknowledgement and its clock."""

    acknowledged: int
    tick_ms: int
    state: State
    verdict: int
    build: Build

    @classmethod
    def from_frame(cls, frame: Frame) -> "Report":
        state, verdict, build = frame.payload
        return cls(frame.sequence, frame.tick_ms, State(state), verdict, Build(build))

    def covers(self, sequence: int) -> bool:
        """Whether the car has taken this order or a later one."""
        return (self.acknowledged - sequence) % SEQUENCES < SEQUENCES // 2


class EchoReport(NamedTuple):
    """What one sonar made of one ping."""

    tick_ms: int  # of the ping
    side: int
    range_mm: int

    @classmethod
    def from_frame(cls, frame: Frame) -> "EchoReport":
        return cls(frame.tick_ms, *struct.unpack("<BH", frame.payload))


def hello_payload(*, swap: bool, invert_left: bool, invert_right: bool) -> bytes:
    return struct.pack("<Bxx", swap | invert_left << 1 | invert_right << 2)


def drive_payload(left: float, right: float, lease_s: float) -> bytes:
    """Each wheel from -1 to 1."""
    return struct.pack("<bbB", round(left * 100), round(right * 100), round(lease_s * 1000))


def _crc(body: bytes) -> bytes:
    return _CRC.pack(crc_hqx(body, 0xFFFF))


class Decoder:
    """Finds frames of any version in a stream of bytes, however it is split or soiled."""

    def __init__(self) -> None:
        self._tail = b""  # too short to judge yet

    def feed(self, received: bytes) -> list[Frame]:
        data, start, frames = self._tail + received, 0, []
        while len(data) - start >= FRAME_BYTES:
            body = data[start : start + _BODY.size]
            if data[start] == SYNC and data.startswith(_crc(body), start + _BODY.size):
                _, version, kind, sequence, tick_ms, payload = _BODY.unpack(body)
                frames.append(Frame(kind, sequence, tick_ms, payload, version))
                start += FRAME_BYTES
            else:
                start += 1
        self._tail = data[start:]
        return frames
