"""What a long job shows while it runs, and how it writes its file."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

from bci_daemon.errors import UserError
from bci_daemon.training.options import Progress

# Bars that share a console nest; others would overwrite each other.
STDERR = Console(stderr=True)


@contextmanager
def shown_progress(*, resumes: bool = False) -> Iterator[Progress]:
    """A bar on a terminal, and otherwise a line for each stage."""
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Bar(*columns, console=STDERR, transient=True, disable=not STDERR.is_terminal) as bar:
        task = bar.add_task("Reading", total=1.0)
        seen = set()

        def show(stage: str, share: float) -> None:
            if stage not in seen:
                seen.add(stage)
                bar.reset(task)
                # A stage that is over as it begins would never be seen on the bar.
                if not STDERR.is_terminal or share == 1.0:
                    STDERR.out(stage, highlight=False)
            bar.update(task, description=stage, completed=share)

        try:
            yield show
        except KeyboardInterrupt:
            if resumes:
                STDERR.out("Interrupted. The same command resumes from here.", highlight=False)
            raise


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
