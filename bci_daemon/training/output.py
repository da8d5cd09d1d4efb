"""What a long job shows while it runs, and how it writes its file."""

import math
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, TextColumn
from rich.progress import Progress as Bar

from bci_daemon.errors import UserError
from bci_daemon.training.options import Progress

# Bars that share a console nest; others would overwrite each other.
STDERR = Console(stderr=True)

_LOG_EVERY_S = 10.0
_LEAST_TO_ESTIMATE_S = 1.0


@contextmanager
def shown_progress(*, resumes: bool = False) -> Iterator[Progress]:
    """A bar with the time left, on a terminal. A job that `resumes` is long: elsewhere it logs."""
    columns = TextColumn("{task.description}", markup=False), BarColumn()
    left = TextColumn("{task.fields[left]}")
    with Bar(*columns, left, console=STDERR, transient=True, disable=not STDERR.is_terminal) as bar:
        task, estimate = bar.add_task("Reading", total=1.0, left=""), TimeLeft()
        logged_s: dict[str, float] = {}

        def show(stage: str, share: float) -> None:
            stage, now_s = stage[:1].upper() + stage[1:], time.monotonic()
            words = estimate.update(share, now_s)
            bar.update(task, description=stage, completed=share, left=words)
            is_new = stage not in logged_s
            is_due = is_new or (words and now_s > logged_s[stage] + _LOG_EVERY_S)
            # A stage that is over as it begins would never be seen on the bar.
            if resumes and is_due and (not STDERR.is_terminal or (is_new and share == 1.0)):
                STDERR.out(f"{stage}: {words}" if words else stage, highlight=False)
            if is_due:
                logged_s[stage] = now_s

        try:
            yield show
        except KeyboardInterrupt:
            if resumes:
                STDERR.out("Interrupted. The same command resumes from here.", highlight=False)
            raise


class TimeLeft:
    """Goes by the pace since the first step was done, as that one also waits for workers to start.

    A share of zero begins a new piece of work.
    """

    def __init__(self) -> None:
        self._first = (0.0, 0.0)  # share and time

    def update(self, share: float, now_s: float) -> str:
        if share <= 0 or self._first[0] <= 0:
            self._first = (share, now_s)
        gained, spent_s = share - self._first[0], now_s - self._first[1]
        if spent_s < _LEAST_TO_ESTIMATE_S or gained <= 0 or share >= 1:
            return ""
        left_s = spent_s * (1 - share) / gained
        amount = f"{math.ceil(left_s)} s" if left_s < 90 else f"{round(left_s / 60)} min"
        return f"about {amount} left"


def write_output(content: bytes, path: Path) -> None:
    """Whole or not at all, even through a power cut, and readable by its owner only."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(
            dir=path.parent, prefix=f".{path.name}.", delete=False
        ) as draft:
            try:
                draft.write(content)
                draft.flush()
                os.fsync(draft.fileno())
                Path(draft.name).replace(path)
            finally:
                Path(draft.name).unlink(missing_ok=True)
    except OSError as error:
        raise UserError(
            f"Cannot write {path}: {error.strerror}",
            "Free some space, or choose another folder.",
        ) from error
