"""Ways to spoil a headset's chunks. Each call gives a fresh `tamper` for ScriptedHeadset."""

from dataclasses import replace
from itertools import count

import numpy as np


def silence():
    return lambda chunk: []


def repeating():
    """The same values again and again, under counters and timestamps that run on."""
    kept = []

    def tamper(chunk):
        kept.append(kept.pop() if kept else chunk.samples_uv)
        return [replace(chunk, samples_uv=kept[0])]

    return tamper


def _once(spoil):
    turns = count()
    return lambda chunk: [chunk] if next(turns) else spoil(chunk)


def twice():
    return _once(lambda chunk: [chunk, chunk])


def lost():
    return _once(lambda chunk: [])


def out_of_order():
    turns, held = count(), []

    def tamper(chunk):
        if next(turns) == 0:
            held.append(chunk)
            return []
        return [chunk, held.pop()] if held else [chunk]

    return tamper


def leap(seconds):
    return lambda chunk: [replace(chunk, timestamps_s=chunk.timestamps_s + seconds)]


def _with(chunk, where, value):
    samples_uv = chunk.samples_uv.copy()
    samples_uv[where] = value
    return [replace(chunk, samples_uv=samples_uv)]


def one_value(value):
    return _once(lambda chunk: _with(chunk, np.s_[4, 3], value))


def stuck(row, value_uv):
    return lambda chunk: _with(chunk, row, value_uv)


def duplicated(row, original):
    return lambda chunk: _with(chunk, row, chunk.samples_uv[original])


def swinging():
    def tamper(chunk):
        swing_uv = 3000 * np.sin(2 * np.pi * 3 * chunk.timestamps_s)
        return [replace(chunk, samples_uv=chunk.samples_uv + swing_uv)]

    return tamper


def poor_contact():
    return lambda chunk: [replace(chunk, contact_percent=60)]


# Name: (a maker of the tamper, what the daemon must say)
FAULTS = {
    "silence": (silence, "the headset is silent"),
    "repeating": (repeating, "repeats old samples"),
    "twice": (twice, "twice or out of order"),
    "out of order": (out_of_order, "samples"),
    "lost": (lost, "samples were lost"),
    "leap forward": (lambda: leap(3600), "timestamps leapt forward"),
    "leap back": (lambda: leap(-3600), "timestamps leapt back"),
    "NaN": (lambda: one_value(np.nan), "non-finite values on Pz"),
    "infinity": (lambda: one_value(-np.inf), "non-finite values on Pz"),
    "flat": (lambda: stuck(6, 0.0), "Oz flat"),
    "railed": (lambda: stuck(5, -750_000), "PO7 railed"),
    "duplicated": (lambda: duplicated(7, 0), "Fz, PO8 duplicated"),
    "swinging": (swinging, "large artefact on"),
    "poor contact": (poor_contact, "contact is 60 %"),
}
