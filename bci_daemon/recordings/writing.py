"""Why a place cannot be written to."""

import os
from pathlib import Path


def why_unwritable(path: Path, error: OSError) -> str:
    """The system says "File exists" both of a file in a folder's place and of the reverse."""
    if in_the_way := next(filter(os.path.isfile, path.parents), None):
        return f"{in_the_way} is a file, not a folder"
    if isinstance(error, FileExistsError) and os.path.isdir(path):  # noqa: PTH112 - never raises
        return "it is a folder"
    return error.strerror or str(error)
