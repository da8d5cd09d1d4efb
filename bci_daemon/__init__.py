"""Steer a robot car with an EEG headset.

The names in `__all__` are public: see docs/python.md. Each is imported when it is first used, so
the `bci` command starts without them.
"""

import os
from importlib import import_module

__version__ = "0.1.0"

# ONNX Runtime reads this when it is imported; its API switch can come too late.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

_MODULES = {
    "Chunk": "stream",
    "CompareOptions": "training.options",
    "Event": "recordings.recording",
    "OnnxGraph": "training.options",
    "Pipeline": "pipeline.pipeline",
    "ReadOptions": "recordings.options",
    "Recording": "recordings.recording",
    "Settings": "config.schema",
    "StreamInfo": "stream",
    "TrainOptions": "training.options",
    "UserError": "errors",
    "compare_methods": "training.compare",
    "load_model": "model_file",
    "load_settings": "config.loading",
    "read_recording": "recordings.read",
    "read_recordings": "recordings.read",
    "train_model": "training.train",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
