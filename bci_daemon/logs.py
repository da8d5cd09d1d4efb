"""Logs go to standard error: readable on a terminal and in systemd's journal, else as JSON."""

import os
import sys
from collections.abc import MutableMapping
from typing import Any

import structlog

Entry = MutableMapping[str, Any]

_PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}  # syslog's


def configure_logs(level: str = "info") -> None:
    processors: list[Any] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        processors += [stamp, _escape, structlog.dev.ConsoleRenderer(pad_event_to=12)]
    elif _goes_to_journal():
        processors += [_escape, _journal_line]
    else:
        stamp = structlog.processors.TimeStamper("iso")
        processors += [stamp, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


def _goes_to_journal() -> bool:
    """The variable is inherited, also by a process whose output has been sent elsewhere."""
    try:
        stream = os.fstat(sys.stderr.fileno())
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def _escape(_logger: object, _level: str, entry: Entry) -> Entry:
    """A name from a file or a stream must not carry control codes, or start a line of its own."""
    return {
        key: repr(value) if isinstance(value, str) and not value.isprintable() else value
        for key, value in entry.items()
    }


def _journal_line(_logger: object, _level: str, entry: Entry) -> str:
    """The priority, which the journal takes off, then what happened and why, then the details."""

    def take(*keys: str) -> list[str]:
        return [str(text).rstrip(".") for key in keys if (text := entry.pop(key, None))]

    line = f"<{_PRIORITIES[entry.pop('level')]}>" + " ".join(take("event", "state", "command"))
    if why := (take("reason") or take("cause")) + take("cure"):
        line += f": {'. '.join(why)}"
    details = (f"{key}={value}" for key, value in entry.items() if value is not None)
    return f"{line} [{listed}]" if (listed := " ".join(details)) else line
