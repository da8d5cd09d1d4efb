"""Lets the simulated person drive the simulated car, where no training library can be imported.

Usage: python -m tests.support.drive_alone MODEL STRENGTH WORD...
Prints, for each word, how far the car turned left (radians) while it was thought.
"""

import json
import sys
from pathlib import Path

THINK_S, REST_S = 4, 6


def main(path, strength, *words):
    sys.modules.update(dict.fromkeys(["sklearn", "torch", "scipy", "mne", "bci_daemon.training"]))

    from bci_daemon.car.simulated import Pose, SimulatedCar
    from bci_daemon.config.schema import Settings
    from bci_daemon.model_file import load_model
    from bci_daemon.pipeline.pipeline import Pipeline
    from bci_daemon.sources.person import SimulatedPerson
    from bci_daemon.stream import Chunk, StreamInfo

    model = load_model(Path(path))
    person = SimulatedPerson(model.card.paradigm, seed=99, strength=float(strength))
    info = StreamInfo("simulated", person.rate_hz, person.channels)
    pipeline = Pipeline.for_replay(model, Settings(), info)
    now_s = 0.0
    car = SimulatedCar(clock=lambda: now_s, seed=None)
    car.set_armed(True)
    turns_rad = []
    for word in words:
        car.put_down(Pose(), None)
        for thought, seconds in ((word, THINK_S), ("rest", REST_S)):
            person.think(thought)
            for decision in pipeline.push(Chunk(person.generate(round(seconds * person.rate_hz)))):
                now_s = decision.t_s
                car.drive(*decision.wheels)
        turns_rad.append(car.pose.heading_rad)
    print(json.dumps(turns_rad))


if __name__ == "__main__":
    main(*sys.argv[1:])
