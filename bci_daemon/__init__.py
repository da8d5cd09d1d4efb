"""Steer a robot car with an EEG headset. Every module here is internal: see docs/stability.md."""

import os

__version__ = "0.1.0"

# ONNX Runtime reads this when it is imported; its API switch can come too late.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"
