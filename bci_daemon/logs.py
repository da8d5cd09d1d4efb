"""Logs go to standard error: readable on a terminal, one JSON object a line elsewhere."""

import sys
from collections.abc import MutableMapping
from typing import Any

import structlog


def _as_text(_logger: object, _level: str, entry: MutableMapping[str, Any]) -> dict[str, Any]:
    """A name from a file or a stream must not carry control codes to the terminal."""
    return {
        key: repr(value) if isinstance(value, str) and not value.isprintable() else value
        for key, value in entry.items()
    }


def configure_logs(level: str = "info") -> None:
    processors: list[Any] = [structlog.processors.add_log_level]
    if sys.stderr.isatty():
        stamp = structlog.processors.TimeStamper("%H:%M:%S", utc=False)
        processors += [stamp, _as_text, structlog.dev.ConsoleRenderer(pad_event_to=12)]
    else:
        stamp = structlog.processors.TimeStamper("iso")
        processors += [stamp, structlog.processors.JSONRenderer()]
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )
