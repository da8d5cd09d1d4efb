"""A cued sitting of the simulated person, made at full speed."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bci_daemon.recordings.recording import Event, Recording
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.vocabulary import REST


def simulate_recording(
    person: SimulatedPerson,
    labels: Sequence[str],
    trials_per_label: int,
    *,
    cue_s: float = 4.0,
    rest_s: float = 4.0,
    lead_in_s: float = 4.0,
) -> Recording:
    """Rounds of every label in shuffled order, each cue followed by a `rest` event."""
    rng = np.random.default_rng(person.seed)
    cued = [label for label in labels if label != REST]
    person.think(REST)
    pieces = [person.generate(round(lead_in_s * person.rate_hz))]
    position = pieces[0].shape[1]
    events = []
    for _ in range(trials_per_label):
        for index in rng.permutation(len(cued)):
            for label, seconds in ((cued[index], cue_s), (REST, rest_s)):
                length = round(seconds * person.rate_hz)
                person.think(label)
                pieces.append(person.generate(length))
                if length:
                    events.append(Event(position / person.rate_hz, length / person.rate_hz, label))
                position += length
    return Recording(
        Path(f"simulated-{person.seed}"),
        person.rate_hz,
        person.channels,
        np.hstack(pieces),
        tuple(events),
        simulated=True,
    )
