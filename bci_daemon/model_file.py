"""Reads a model from disk, which the pipeline itself may not do."""

from pathlib import Path

from bci_daemon.errors import ConfigError
from bci_daemon.pipeline.model import Model

MAX_MODEL_MIB = 512


def load_model(path: Path) -> Model:
    cure = "Give the path of a model from `bci train` or `bci calibrate`."
    try:
        if path.stat().st_size > MAX_MODEL_MIB * 2**20:
            raise ConfigError(f"{path} is larger than a model can be ({MAX_MODEL_MIB} MiB)", cure)
        return Model(path.read_bytes(), str(path))
    except OSError as error:
        raise ConfigError(f"Cannot read the model {path}: {error.strerror}", cure) from error
