"""Writes a value into a config's text."""

import json
import re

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
