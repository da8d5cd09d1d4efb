"""A model's place on disk, which the pipeline itself may not touch."""

import os
import stat
from pathlib import Path

from bci_daemon.errors import ConfigError, UserError
from bci_daemon.pipeline.decoding.model import Model

MAX_MODEL_MIB = 512


def load_model(path: Path | str) -> Model:
    return Model(read_model_file(path), str(path))


def read_model_file(path: Path | str) -> bytes:
    cure = "Give the path of a model from `bci train` or `bci calibrate`."
    try:
        # Opening a named pipe would otherwise wait for a writer.
        with open(
            path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK)
        ) as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode):
                raise ConfigError(f"{path} is a device or a pipe, and not a model file", cure)
            if status.st_size > MAX_MODEL_MIB * 2**20:
                raise ConfigError(
                    f"{path} is larger than a model can be ({MAX_MODEL_MIB} MiB)", cure
                )
            return file.read(status.st_size)
    except OSError as error:
        raise ConfigError(f"Cannot read the model {path}: {error.strerror}", cure) from error


def check_writable(path: Path) -> None:
    """Before the work, not after it."""
    if path.is_dir():
        raise UserError(f"{path} is a folder", f"Name a file, such as {path / 'model.onnx'}.")
    if path.exists() and not (path.is_file() and path.suffix.casefold() == ".onnx"):
        raise UserError(f"{path} exists and is no .onnx file", "Choose another name for the model.")
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise UserError(f"Cannot write the model in {nearest}", "Choose a folder you may write in.")
