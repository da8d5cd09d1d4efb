"""The config that `bci init` writes."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from bci_daemon.config.schema import FORMS
from bci_daemon.errors import UserError
from bci_daemon.folders import why_unwritable
from bci_daemon.setup.discovery import Candidate
from bci_daemon.text import printable

_CORTEX = """\
  cortex:
    # From your app in your Emotiv account; or set EMOTIV_CLIENT_ID and EMOTIV_CLIENT_SECRET.
    # client_id: your-app-id
    # client_secret_file: cortex-secret  # the secret itself never goes in this file
    # ca_file: rootCA.pem                # Emotiv's root certificate"""

_DRIVING = """\
steering:
  mode: guided  # the person chooses from a menu; the car uses whatever sonars it was flashed with

safety:
  auto_arm: true  # so that a restart needs no helper; `bci disarm` and `bci stop` still last

console:
  enabled: true  # the driver's screen is at http://127.0.0.1:8765/driver, and the helper's at /
"""


def starter_text(
    headsets: Sequence[Candidate], cars: Sequence[Candidate], model: Path | None, folder: Path
) -> str:
    """The first of each is used, and the others are comments. The file goes in `folder`."""
    lines = [
        "# `bci doctor` checks this file, and docs/config.md lists every key.",
        "version: 1",
        "",
        f"source:  # {FORMS}",
        *_device_lines(headsets),
    ]
    if layout := headsets[0].lsl_layout:
        lines += ["  lsl:", f"    layout: {layout}  # a guess, for a stream without labels"]
    if headsets[0].device == "cortex":
        lines.append(_CORTEX)
    lines += ["", "car:  # serial:PORT, sim", *_device_lines(cars)]
    if cars[0].device != "sim":
        lines.append("  # baud: 9600  # for a Bluetooth module, as given to `bci flash`")
    lines += ["", _model_line(model, folder), "", _DRIVING]
    return "\n".join(lines)


def _device_lines(candidates: Sequence[Candidate]) -> Iterator[str]:
    for at, candidate in enumerate(candidates):
        remark = "".join(filter(str.isprintable, printable(candidate.description)))
        line = f"{'# ' if at else ''}device: {scalar(candidate.device)}"
        yield f"  {line}  # {remark}" if remark else f"  {line}"


def _model_line(model: Path | None, folder: Path) -> str:
    if model is None:
        return "# model: p01.onnx  # from `bci calibrate`; without one, nothing drives"
    model, folder = model.absolute(), folder.absolute()
    return f"model: {scalar(model.relative_to(folder) if model.is_relative_to(folder) else model)}"


def write_config(path: Path, text: str, *, replace: bool) -> Path | None:
    """Returns where the file that it replaced is kept."""
    kept = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if replace and path.is_file():
            kept = path.with_name(f"{path.name}.old")
            path.replace(kept)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        if kept and os.path.lexists(kept):
            kept.replace(path)
        raise UserError(
            f"Cannot write {path}: {why_unwritable(path, error)}",
            "Name another file with --config.",
        ) from error
    return kept


_PLAIN = re.compile(r"[\w./][\w./:+-]*[\w./]", re.ASCII)


def scalar(value: object) -> str:
    """Quoted wherever YAML could read it as something else."""
    if value is None:
        return "null"
    text = str(value)
    if _PLAIN.fullmatch(text) and text.casefold() != "null":
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(sign if sign.isprintable() else f"\\U{ord(sign):08x}" for sign in quoted)
