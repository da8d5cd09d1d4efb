"""Shows how far a long job has come."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, TextColumn, TimeElapsedColumn
from rich.progress import Progress as Bar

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
