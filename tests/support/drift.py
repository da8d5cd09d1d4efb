"""Simulated noise with strong slow drift and no trace of any word, cued in many layouts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from bci_daemon.recordings.recording import Event, Recording

WORDS = ("forward", "left", "right")
CHANNELS = ("Fz", "C3", "C4", "Oz")
RATE_HZ = 128
CUE_S, REST_S, LEAD_IN_S = 3, 3, 3


def drifting_noise(rng, seconds, channels=CHANNELS):
    """Each band of each channel wanders in size, and all sittings warm up in the same way."""
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    knots_s = np.arange(0, seconds + 80, 40)

    def wander():
        return CubicSpline(knots_s, rng.normal(size=(len(channels), len(knots_s))), axis=1)(time_s)

    samples_uv = 150 * wander() + rng.normal(0, 2, (len(channels), len(time_s)))
    warming = np.outer(np.linspace(-1, 1, len(channels)), time_s / seconds - 0.5)
    for band_hz in ((1, 8), (8, 13), (13, 28)):
        sections = signal.butter(3, band_hz, "band", fs=RATE_HZ, output="sos")
        rhythm = signal.sosfilt(sections, rng.normal(size=samples_uv.shape))
        samples_uv += 5 * rhythm / rhythm.std() * np.exp(0.35 * wander() + warming)
    return samples_uv.astype(np.float32)


def cued(rng, labels, name="run", channels=CHANNELS, rest=True, **fields):
    """One recording of `labels` in this order."""
    step_s = CUE_S + REST_S * rest
    events = []
    for at, label in enumerate(labels):
        events.append(Event(LEAD_IN_S + at * step_s, CUE_S, str(label)))
        events += [Event(LEAD_IN_S + at * step_s + CUE_S, REST_S, "rest")] * rest
    samples_uv = drifting_noise(rng, LEAD_IN_S + len(labels) * step_s, channels)
    path = Path(fields.get("person", ""), f"{name}.edf")
    return Recording(path, RATE_HZ, channels, samples_uv, tuple(events), simulated=True, **fields)


def takes(rng, labels, take_s=6, **fields):
    """A sitting cut into one file for each label, with clocks that show their order."""
    samples_uv = drifting_noise(rng, 3 * take_s * len(labels))
    return [
        Recording(
            Path(fields.get("person", ""), label, f"{at}.edf"),
            RATE_HZ,
            CHANNELS,
            samples_uv[:, 3 * at * take_s * RATE_HZ :][:, : take_s * RATE_HZ],
            (Event(0, take_s, str(label)),),
            simulated=True,
            **{"started_s": 1.7e9 + 3 * at * take_s} | fields,
        )
        for at, label in enumerate(labels)
    ]


def rounds(rng, count, block=1, words=WORDS):
    return np.repeat([rng.permutation(words) for _ in range(count)], block)


def planted(recording, waves):
    """Adds `waves[label](time_s)`, of shape (channels, samples), under each cue of that label."""
    samples_uv = recording.samples_uv.copy()
    for event in recording.events:
        if event.label in waves:
            time_s = np.arange(round(event.duration_s * RATE_HZ)) / RATE_HZ
            start = round(event.onset_s * RATE_HZ)
            samples_uv[:, start : start + len(time_s)] += waves[event.label](time_s)
    return replace(recording, samples_uv=samples_uv)


def with_rhythms(recording, words=WORDS, size_uv=25):
    """Each word gets 11 Hz on a channel of its own, from the second on."""
    rows = np.eye(len(recording.channels))[1:]
    return planted(
        recording,
        {
            word: lambda time_s, row=row: size_uv * np.outer(row, np.sin(22 * np.pi * time_s))
            for word, row in zip(words, rows, strict=False)
        },
    )


LAYOUTS = {
    "shuffled trials": lambda rng: [cued(rng, rng.permutation(WORDS * 12))],
    "shuffled rounds": lambda rng: [cued(rng, rounds(rng, 12))],
    "a fixed cycle of words": lambda rng: [cued(rng, WORDS * 12)],
    "rest first, then shuffled words": lambda rng: [
        cued(rng, ["rest"] * 12 + [*rounds(rng, 12)], rest=False)
    ],
    "shuffled blocks of three": lambda rng: [cued(rng, rounds(rng, 6, block=3))],
    "a fixed cycle of blocks": lambda rng: [cued(rng, np.repeat(WORDS * 6, 3))],
    "five runs, each in blocks": lambda rng: [
        cued(rng, rounds(rng, 1, block=4), f"run{n}") for n in range(5)
    ],
    "six people, one take a word": lambda rng: [
        take for n in range(6) for take in takes(rng, rounds(rng, 1), person=f"p{n}")
    ],
    "one block a word": lambda rng: [cued(rng, np.repeat(WORDS, 12))],
    "one file a word": lambda rng: [cued(rng, [word] * 12, word) for word in WORDS],
    "takes, a word at a time": lambda rng: takes(rng, np.repeat(WORDS, 8)),
    "four runs, blocks in one order": lambda rng: [
        cued(rng, np.repeat(WORDS, 4), f"run{n}") for n in range(4)
    ],
}
