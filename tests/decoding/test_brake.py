"""A jaw clench stops the car, a blink does not, and neither starts it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from bci_daemon.config.schema import Settings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.signal.front_end import FrontEnd
from bci_daemon.pipeline.signal.quality import CLENCH, SETTLING
from bci_daemon.recordings.read import read_recording
from bci_daemon.sources.person import SimulatedPerson
from bci_daemon.training.replaying import replay_recording
from tests.support.models import WORDS, calibration, simulated_model

# Where power above 60 Hz first rises, read from the recording without our detector.
CLENCH_ONSETS_S = (34.5, 43.1, 50.2, 59.3, 69.1, 77.1)
HEADSETS = {
    "as recorded": (250, 1.0, slice(None)),
    "five electrodes at 128 Hz": (128, 1.0, [0, 1, 3, 4, 6]),
    "four electrodes": (256, 1.0, [0, 1, 3, 5]),
    "half as strong": (200, 0.5, slice(None)),
    "stronger, at 500 Hz": (500, 1.5, slice(0, 4)),
}
# Both files also hold a twitch of the temples, which rightly brakes where those are half the head.
WHOLE_HEADS = [name for name, (*_, rows) in HEADSETS.items() if len(np.arange(8)[rows]) > 4]


def ticks_on(data, name, headset):
    rate_hz, gain, rows = HEADSETS[headset]
    recording = read_recording(data / name)
    samples = recording.samples_uv[rows].astype(float)
    # Resampling would turn the electrodes' huge offsets into a tone.
    samples = signal.sosfilt(
        signal.butter(1, 0.1, "high", fs=250, output="sos"), samples - samples[:, 500:501]
    )
    samples = gain * signal.resample_poly(samples, rate_hz, 250, axis=1)
    names = tuple(np.array(recording.channels)[rows])
    info = replace(recording.info, rate_hz=rate_hz, channels=names, rail_uv=None)
    return [tick for tick in FrontEnd(info, None).push(samples) if tick.t_s > 5]


@pytest.mark.parametrize("headset", HEADSETS)
def test_every_clench_brakes_within_half_a_second(data, headset):
    ticks = ticks_on(data, "artifacts/unicorn-jaw-clench.bdf", headset)
    braked_s = np.array([tick.t_s for tick in ticks if tick.quality.trouble == CLENCH])
    since_s = braked_s[:, None] - CLENCH_ONSETS_S
    assert ((since_s > 0) & (since_s <= 0.5)).any(axis=0).all()
    if headset in WHOLE_HEADS:
        assert ((since_s > 0) & (since_s <= 2)).any(axis=1).all()


@pytest.mark.parametrize("headset", WHOLE_HEADS)
def test_blinks_do_not_brake(data, headset):
    ticks = ticks_on(data, "artifacts/unicorn-blink.bdf", headset)
    assert {tick.quality.trouble for tick in ticks} <= {None, SETTLING}


def test_the_large_blinks_of_an_insight_are_not_taken_for_a_clench(data):
    recording = read_recording(data / "eyes/insight/calibration/run01.edf")
    qualities = [t.quality for t in FrontEnd(recording.info, None).push(recording.samples_uv)]
    assert any(quality.brief == "blink" for quality in qualities)
    assert all(quality.trouble != CLENCH for quality in qualities)


def drive(paradigm, samples_uv):
    recording = replace(calibration(paradigm, trials=1), samples_uv=samples_uv)
    settings = Settings(steering={"mode": "hold", "max_hold_s": 30, "scan": ["forward"]})
    return list(replay_recording(recording, load_model(simulated_model(paradigm)), settings))


@pytest.mark.parametrize("paradigm", WORDS)
def test_a_clench_stops_a_move_and_a_blink_does_not(paradigm):
    person = SimulatedPerson(paradigm, seed=5)
    pieces = [person.generate(250 * 7)]
    person.think(WORDS[paradigm][0])
    for event in (person.blink, person.clench):
        pieces.append(person.generate(250 * 4))
        event()
    decisions = drive(paradigm, np.hstack([*pieces, person.generate(250 * 4)]))
    assert "stop" not in {d.command for d in decisions if 10.5 < d.t_s <= 15}
    assert {d.command for d in decisions if d.t_s >= 15.3} == {"stop"}


@pytest.mark.parametrize("paradigm", WORDS)
def test_blinks_and_muscle_of_any_strength_start_nothing(paradigm):
    rng = np.random.default_rng(1)
    samples = SimulatedPerson(paradigm, seed=6).generate(250 * 110)
    forehead = np.exp(-np.array([0.0, 1, 1, 1, 2, 3, 3, 3]))[:, None]
    muscle = signal.butter(2, 20, "high", fs=250, output="sos")
    for index, size in enumerate(np.geomspace(1, 20, 10)):
        at = 250 * (8 + 10 * index)
        samples[:, at : at + 60] += 25 * size * forehead * np.hanning(60)
        burst = signal.sosfilt(muscle, rng.normal(0, 3 * size, (8, 375)))
        samples[:, at + 1000 : at + 1375] += burst * rng.uniform(0.3, 1, (8, 1))
    assert {decision.intent for decision in drive(paradigm, samples)} == {"rest"}
