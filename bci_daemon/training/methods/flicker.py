"""Finds the light that is looked at, by how far its frequency stands out from those beside it.

A *line* is a light's frequency or a harmonic of it. Measuring each against its neighbours in the
same window cancels the 1/f slope, electrode gain and slow drift, so rest is simply no line.
"""

from typing import Self

import numpy as np
from scipy.linalg import eigh
from scipy.special import softmax

from bci_daemon.errors import UserError
from bci_daemon.stream import Floats, Ints
from bci_daemon.training.methods.base import Method, Task, WindowPlan
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.linear import class_means, discriminant
from bci_daemon.training.methods.registry import flicker_flag
from bci_daemon.vocabulary import REST

_WINDOW_S = 1.5
_LENGTHS_S = (0.75, _WINDOW_S)  # the newer half reacts quickly; the whole window is surer
_HARMONICS = (1, 2, 3)
_NEIGHBOURS = 16
_CLEARANCE_HZ = 0.9  # between a neighbour and any line
_TOP_SHARE = 0.45  # of the rate
_COMPONENTS = 3
_SHARING = 0.3  # every light shows on much the same electrodes
_SHRINKAGE = 0.01
_PENALTY = 0.3
_LEAST_RISE = 0.05  # in log signal-to-noise, for a light to belong to a class
_UNLIT_LOG_ODDS = -5.0  # a command whose light never showed must not tie with rest
_TINY = 1e-9


class Flicker(Method):
    ignores_drift = True

    def __init__(self, task: Task) -> None:
        self.task = task

    def _lines(self) -> list[tuple[int, int, float]]:
        """The light, harmonic and frequency of each line that the rate can show."""
        if not self.task.flicker_hz:
            raise UserError(
                "The method flicker needs the lights' frequencies",
                f"Give them as {flicker_flag()} --flicker left=13,forward=17.",
            )
        return [
            (light, harmonic, harmonic * hz)
            for light, hz in enumerate(self.task.flicker_hz)
            for harmonic in _HARMONICS
            if harmonic == 1 or harmonic * hz < _TOP_SHARE * self.task.rate_hz
        ]

    def plan(self) -> WindowPlan:
        lines_hz = [hz for *_, hz in self._lines()]
        band_hz = (0.7 * min(lines_hz), max(lines_hz) + 5)
        return WindowPlan((band_hz,), _WINDOW_S, order=2, least_share=0.9)

    def _waves(self) -> Floats:
        """(lines, samples, waves): cosine and sine of each length, then of each neighbour."""
        t_s = np.arange(-self.window_samples, 0) / self.task.rate_hz
        lines_hz = np.array([hz for *_, hz in self._lines()])
        steps_hz = np.outer(np.arange(1, 8 * _NEIGHBOURS), [-1, 1]).ravel() / _WINDOW_S
        waves = []
        for line_hz in lines_hz:
            near_hz = line_hz + steps_hz
            clear = np.abs(near_hz[:, None] - lines_hz).min(axis=1) > _CLEARANCE_HZ
            neighbours_hz = near_hz[clear & (near_hz > 0.6 * lines_hz.min())][:_NEIGHBOURS]
            parts = [(line_hz, s) for s in _LENGTHS_S] + [(hz, _WINDOW_S) for hz in neighbours_hz]
            waves.append(
                [
                    wave(2 * np.pi * hz * t_s) * (t_s >= -s) / np.sqrt(s * self.task.rate_hz)
                    for hz, s in parts
                    for wave in (np.cos, np.sin)
                ]
            )
        return np.array(waves, np.float32).swapaxes(1, 2)

    def prepare(self, windows: Floats) -> Floats:
        """(windows, lines, channels, waves)."""
        return np.tensordot(windows[:, 0], self._waves(), (2, 1)).swapaxes(1, 2)

    def fit_prepared(self, prepared: Floats, labels: Ints, trials: Ints | None = None) -> Self:
        self.classes_, labels = np.unique(labels, return_inverse=True)
        lights, harmonics, lines_hz = map(np.array, zip(*self._lines(), strict=True))
        noise_waves = prepared[..., 2 * len(_LENGTHS_S) :]
        # Every window weighs the same, however loud.
        prepared = prepared / (np.sqrt(np.mean(noise_waves**2, (2, 3), keepdims=True)) + _TINY)
        signal = prepared[..., 2 * len(_LENGTHS_S) - 2 : 2 * len(_LENGTHS_S)]
        noise = _scatter(prepared[..., 2 * len(_LENGTHS_S) :])
        noise += (_SHRINKAGE + _TINY) * np.eye(prepared.shape[2])
        alike = np.abs(lines_hz[:, None] - lines_hz) < _CLEARANCE_HZ
        telling = ~np.any(alike & (harmonics[:, None] > harmonics), axis=1)
        owner = _owners(signal[:, telling], noise[telling], labels, lights[telling])[lights]
        lit = np.array(
            [_scatter(signal[labels == max(k, 0)])[line] * (k >= 0) for line, k in enumerate(owner)]
        )
        self.filters_ = np.array(
            [
                eigh(own + _SHARING * lit[harmonics == harmonic].sum(axis=0), usual)[1].T
                for own, usual, harmonic in zip((1 - _SHARING) * lit, noise, harmonics, strict=True)
            ],
            np.float32,
        )[:, -_COMPONENTS:]

        features = self._features(prepared)
        self.weights_ = np.zeros((features.shape[1], len(self.classes_)))
        self.offsets_ = np.zeros(len(self.classes_))
        if len(self.task.commands) == len(self.classes_):
            self.offsets_[np.array(self.task.commands) != REST] = _UNLIT_LOG_ODDS
        for label in set(owner.tolist()) - {-1}:
            # A light at another's harmonic can be told from it only by looking at both.
            shared = alike[:, owner == label].any(axis=1)
            used = np.repeat(np.isin(lights, lights[shared]), features.shape[1] // len(lights))
            means, within = class_means(features[:, used], (labels == label).astype(int))
            weights, offsets = discriminant(means, within, _PENALTY * np.eye(len(within)))
            self.weights_[used, label], self.offsets_[label] = weights @ [-1, 1], offsets @ [-1, 1]
        return self

    def _features(self, prepared: Floats) -> Floats:
        power = (self.filters_ @ prepared) ** 2
        signal, noise = _pooling()
        return np.log1p(power @ signal / (power @ noise + _TINY)).reshape(len(prepared), -1)

    def proba_prepared(self, prepared: Floats) -> Floats:
        return softmax(self._features(prepared) @ self.weights_ + self.offsets_, axis=1)

    def to_graph(self, graph: Graph, window: str) -> str:
        waves = graph.op("MatMul", graph.op("MatMul", self.filters_, window), self._waves())
        power = graph.op("Mul", waves, waves)
        signal, noise = (graph.op("MatMul", power, pooling) for pooling in _pooling())
        ratio = graph.op("Div", signal, graph.op("Add", noise, np.float32(_TINY)))
        features = graph.reshape(graph.op("Log", graph.op("Add", ratio, np.float32(1))), 1, -1)
        weights, offsets = self.weights_.astype(np.float32), self.offsets_.astype(np.float32)
        return graph.op("Softmax", graph.op("Gemm", features, weights, offsets), axis=1)

    def cost(self) -> tuple[int, int]:
        waves = 2 * (len(_LENGTHS_S) + _NEIGHBOURS)
        lines, components, channels = self.filters_.shape
        products = lines * components * self.window_samples * (channels + waves)
        learned = self.filters_.size + self.weights_.size + self.offsets_.size
        return learned, products + self.weights_.size


def _pooling() -> tuple[Floats, Floats]:
    """From squared waves to the power at each length, and to the neighbours' mean power."""
    pairs = np.repeat(np.eye(len(_LENGTHS_S) + _NEIGHBOURS, dtype=np.float32), 2, axis=0)
    return pairs[:, : len(_LENGTHS_S)], pairs[:, len(_LENGTHS_S) :].mean(axis=1, keepdims=True)


def _scatter(waves: Floats) -> Floats:
    """(windows, lines, channels, waves) to each line's covariance."""
    joined = waves.transpose(1, 2, 0, 3).reshape(*waves.shape[1:3], -1).astype(float)
    return joined @ joined.swapaxes(1, 2) / joined.shape[2]


def _owners(signal: Floats, noise: Floats, labels: Ints, lights: Ints) -> Ints:
    """For each light, the class during which its lines rise most, or -1 if they rise in none."""
    snr = np.log1p(np.mean(signal * (np.linalg.inv(noise) @ signal), axis=(2, 3)) * len(noise[0]))
    rises = [
        snr[labels == k].mean(axis=0) - snr[labels != k].mean(axis=0) for k in np.unique(labels)
    ]
    by_light = np.array([np.bincount(lights, rise) / np.bincount(lights) for rise in rises])
    return np.where(by_light.max(axis=0) > _LEAST_RISE, by_light.argmax(axis=0), -1)
