"""Finds the sketch, unit, example configs and demo model, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def asset_path(relative: str) -> Path:
    """`relative` is the path from the top of the repository, such as "models/demo.onnx"."""
    packaged = _PACKAGE / "_assets"
    return (packaged if packaged.is_dir() else _PACKAGE.parent) / relative
