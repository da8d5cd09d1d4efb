"""The one console for progress bars. Bars that share it nest; others would overwrite each other."""

from rich.console import Console

STDERR = Console(stderr=True)
