"""How often the one-minute check says "drive", on real recordings.

python -m benchmarks.quick_check [--models FOLDER]

Each person who is fit has drive/ cut into runs of six cues. Those are judged with their own model;
with their own model and the votes shifted in time, which is a model that has stopped working; and
with another person's model. Models that the folder lacks are trained.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import fmean

from bci_daemon.calibration.scoring import Guess, control_score, is_as_usual
from bci_daemon.calibration.timetable import CHECK_TRIALS
from bci_daemon.config.schema import Settings, VoteSettings
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.replaying import replay_recording
from bci_daemon.vocabulary import REST
from benchmarks.control import DATA, trained

SETS = ("ssvep", "eyes-unicorn", "imagery-2", "imagery-4")
CASES = ("Own model", "Votes shifted", "Another's model")
SHIFTS = 20


def guesses_of(recording, model):
    decisions = replay_recording(recording, model, Settings())
    return [Guess(decision.t_s, None, decision.intent) for decision in decisions]


def shifted(guesses, rng):
    by = rng.randrange(len(guesses))
    pairs = zip(guesses, guesses[by:] + guesses[:by], strict=True)
    return [Guess(guess.t_s, None, other.command) for guess, other in pairs]


def verdicts(recording, guesses, card):
    _, _, point = card.vote.choose(VoteSettings())
    cues = [event for event in recording.events if event.label in set(card.commands) - {REST}]
    for first in range(0, len(cues) - CHECK_TRIALS + 1, CHECK_TRIALS):
        run = cues[first : first + CHECK_TRIALS]
        start_s, end_s = run[0].onset_s, run[-1].onset_s + run[-1].duration_s + 2
        minute = [guess for guess in guesses if start_s - 0.1 <= guess.t_s <= end_s]
        yield is_as_usual(control_score(run, minute, card), point)


def measure(name, models, rng):
    people = {folder: trained(folder, models) for folder in sorted((DATA / name).glob("*/"))}
    fit = {folder: model for folder, model in people.items() if model.card.fit}
    found = defaultdict(list)
    for folder, model in fit.items():
        card = model.card
        alike = [m for m in fit.values() if m.card.signal.channels == card.signal.channels]
        other = alike[alike.index(model) - 1]
        for recording in map(read_recording, sorted(folder.glob("drive/*.edf"))):
            guesses = guesses_of(recording, model)
            found[CASES[0]] += verdicts(recording, guesses, card)
            for _ in range(SHIFTS):
                found[CASES[1]] += verdicts(recording, shifted(guesses, rng), card)
            if other is not model:
                found[CASES[2]] += verdicts(recording, guesses_of(recording, other), other.card)
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=Path)
    given = parser.parse_args()
    print(f"| Set | {' | '.join(CASES)} |\n|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        for name in SETS:
            found = measure(name, given.models or Path(folder), Random(0))
            cells = (
                f"{100 * fmean(found[case]):.0f} % of {len(found[case])}" if found[case] else "–"
                for case in CASES
            )
            print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
