"""Trains one model for `calibration/trainer.py`, and never outlives the process that asked.

One line of JSON comes in: `recordings`, `out`, `settings`, and `options`, which are fields of
TrainOptions or `channels`. The result goes out as JSON, or else a cause as the last line of stderr.
"""

import json
import os
import shlex
import sys
import threading
from pathlib import Path
from typing import Any

from bci_daemon.config.schema import Settings
from bci_daemon.errors import UserError


def main() -> None:
    request = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        print(json.dumps(train(**request)))
    except UserError as error:
        sys.exit(" ".join(str(error).split()))


def _end_with_parent() -> None:
    """The system closes the parent's end of our input however the parent dies."""
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


def train(
    recordings: list[str], out: str, settings: dict[str, Any], options: dict[str, Any]
) -> dict[str, Any]:
    # These take seconds to import, and the parent is watched meanwhile.
    from bci_daemon.recordings.options import ReadOptions
    from bci_daemon.recordings.read import read_recording
    from bci_daemon.training.options import TrainOptions
    from bci_daemon.training.train import train_model

    shared = Settings.model_validate(settings)
    options = {name: tuple(each) if type(each) is list else each for name, each in options.items()}
    channels = options.pop("channels", ())
    words = ["bci", "train", *recordings, "--out", out]
    asked = TrainOptions(
        signal=shared.signal,
        vote=shared.vote.kind or TrainOptions.vote,
        unwanted_per_min=shared.vote.unwanted_per_min or TrainOptions.unwanted_per_min,
        command_line=shlex.join([*words, "--channels", ",".join(channels)] if channels else words),
        **options,
    )
    how = ReadOptions(channels=channels, mixes_manners=True)  # they are all of one manner
    read = [read_recording(Path(path), how) for path in recordings]
    return train_model(read, Path(out), asked).as_json()


if __name__ == "__main__":
    main()
