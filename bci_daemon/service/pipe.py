"""The armed pipeline as a filter of JSON lines, in lock step with whoever writes them."""

import json
from collections import deque
from collections.abc import Iterator
from itertools import count
from typing import Annotated, Any, BinaryIO, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError
from bci_daemon.pipeline.control.assistance import STILL
from bci_daemon.pipeline.control.menu import MenuItem
from bci_daemon.pipeline.decoding.model import Model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.pipeline.signal.blocks import DECISIONS_PER_S
from bci_daemon.stream import Chunk, Echo, Flash, Ranges, StreamInfo
from bci_daemon.vocabulary import REST

LONGEST_LINE_BYTES = 16_000_000

_Range = Annotated[float, Field(ge=0, allow_inf_nan=False)]
_Time = Annotated[float, Field(allow_inf_nan=False)]


class _Header(BaseModel):
    """The first line looks like {"rate_hz": 250, "channels": ["Fz", "C3"], "sonars": true}."""

    model_config = ConfigDict(strict=True)
    rate_hz: float = Field(ge=32, le=20_000)
    channels: tuple[str, ...] = Field(min_length=1, max_length=1024)
    sonars: bool = False


class _Samples(BaseModel):
    """Each later line looks like {"samples_uv": [[1.5, 2.0], [0.5, 0.1]], "ranges_m": {"front":
    0.8, "left": 0.25, "right": null}}, with a row for each channel."""

    model_config = ConfigDict(strict=True)
    samples_uv: list[list[float | None]]  # null is how most languages write a lost value
    flashes: list[tuple[_Time, str]] = []
    ranges_m: dict[Literal["front", "left", "right"], _Range | None] | None = None


_Line = TypeVar("_Line", _Header, _Samples)


def answer_lines(lines: BinaryIO, model: Model, settings: Settings) -> Iterator[str]:
    """One answer for each line but the first. A bad line ends it with a UserError."""
    session = None
    for number in count(1):
        line = lines.readline(LONGEST_LINE_BYTES + 1).removeprefix(b"\xef\xbb\xbf")
        if not line:
            return
        if len(line) > LONGEST_LINE_BYTES:
            cause = f"Line {number} is longer than {LONGEST_LINE_BYTES // 10**6} MB"
            raise UserError(cause, "Send about 100 ms of samples in each line.")
        if line.isspace():
            continue
        if session is None:
            session = _Session(_parse(_Header, line, number), model, settings)
        else:
            yield json.dumps(session.answer(_parse(_Samples, line, number), number))


def _parse(kind: type[_Line], line: bytes, number: int) -> _Line:
    try:
        return kind.model_validate_json(line)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(str(part)[:40] for part in first["loc"] if part != "[key]")
        problem = first["msg"].replace(" at line 1 column", " at column")
        problem = problem[0].lower() + problem[1:]
        cause = f"Line {number}{f', {where}' if where else ''}: {problem}"
        raise UserError(cause, " ".join(str(kind.__doc__).split())) from None


class _Session:
    def __init__(self, header: _Header, model: Model, settings: Settings) -> None:
        self._header = header
        info = StreamInfo("standard input", header.rate_hz, header.channels)
        self._pipeline = Pipeline.for_replay(model, settings, info)
        self._samples_seen = 0
        self._decisions = deque(filter(None, [self._pipeline.poll(0.0)]), maxlen=2)

    def answer(self, line: _Samples, number: int) -> dict[str, Any]:
        lengths = {len(row) for row in line.samples_uv}
        if len(line.samples_uv) != len(self._header.channels) or len(lengths) > 1:
            found = "rows of unequal length" if len(lengths) > 1 else f"{len(line.samples_uv)} rows"
            raise UserError(
                f"Line {number}, samples_uv: there are {found}",
                f"Send one row for each of the {len(self._header.channels)} channels that the "
                "first line names, all equally long.",
            )
        if self._header.sonars:
            ranges_m = line.ranges_m or {}
            self._pipeline.sense(Ranges(**{name: Echo(m) for name, m in ranges_m.items()}))
        self._pipeline.flashed(Flash(t_s, key) for t_s, key in line.flashes)
        samples_uv = np.array(line.samples_uv, dtype=float)
        self._samples_seen += samples_uv.shape[1]
        decisions = self._pipeline.push(Chunk(samples_uv)) if samples_uv.size else []
        self._decisions.extend(decisions)
        newest, pilot = self._decisions[-1], self._pipeline.pilot
        return {
            "t": round(self._samples_seen / self._header.rate_hz, 4),
            "gate": newest.gate,
            "reason": newest.reason,
            "reason_kind": newest.reason_kind,
            "parked": newest.parked,
            "intent": (pilot and pilot.word) or REST,
            "wheels": self._wheels() if samples_uv.size else STILL,
            "menu": [_item_json(item) for item in newest.menu.items],
            "chosen": next((d.chosen for d in reversed(decisions) if d.chosen), None),
        }

    def _wheels(self) -> tuple[float, float]:
        """Each decision's wheels last for one line of 100 ms, and stopping is never put off.

        Where 100 ms is no whole number of samples, such lines end a sample before or after a
        decision, and would bring none or two. Turns are timed, so they would be 15° out.
        """
        newest, rate_hz = self._decisions[-1], self._header.rate_hz
        just_made = self._samples_seen - newest.t_s * rate_hz < 1.5
        if rate_hz % DECISIONS_PER_S and just_made and any(newest.wheels):
            return self._decisions[0].wheels
        return newest.wheels


def _item_json(item: MenuItem) -> dict[str, Any]:
    move = {} if item.turn_deg is None else {"turn_deg": item.turn_deg, "travel_m": item.travel_m}
    return {"name": item.name, **move, "think": item.think}
