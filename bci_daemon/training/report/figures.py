"""The figures that describe the signal by word and condition, as the page wants them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mne.time_frequency import tfr_array_morlet

from bci_daemon.errors import UserError
from bci_daemon.stream import Floats
from bci_daemon.training.report import drawing
from bci_daemon.training.report.measures import (
    BANDS_HZ,
    SPECTRUM_HZ,
    WAVE_RATE_HZ,
    WAVE_S,
    Epoch,
    grouped,
)
from bci_daemon.vocabulary import REST

_SHOWN = (WAVE_S >= -0.3) & (WAVE_S <= 1.5)  # the rest is room for the wavelets
_COHERENCE_HZ = np.arange(3.0, 31.0)
_MOST_CHANNELS = 16
_MOST_SWING_UV = 300.0
_LEAST_TRIALS = 3


class Figures:
    def __init__(self, epochs: Sequence[Epoch], channels: Sequence[str]) -> None:
        self._epochs, self._channels = epochs, channels
        words = sorted({epoch.trial.own_word for epoch in epochs if epoch.trial.word != REST})
        palette = drawing.COLOURS
        self.colours = {epoch.trial.own_word: drawing.GREY for epoch in epochs}
        self.colours |= {word: palette[at % len(palette)] for at, word in enumerate(words)}
        self._rows = list(range(0, len(channels), -(-len(channels) // _MOST_CHANNELS)))

    def _legend(self, words: dict[str, list[Epoch]]) -> list[tuple[str, str, int]]:
        return [(word, self.colours[word], len(epochs)) for word, epochs in words.items()]

    def spectra(self) -> list[dict[str, Any]]:
        return [
            {
                "condition": condition,
                "legend": self._legend(words),
                "picture": drawing.spectra(
                    SPECTRUM_HZ.astype(float),
                    (
                        (self.colours[word], np.median([e.power_db.mean(0) for e in epochs], 0))
                        for word, epochs in words.items()
                    ),
                ),
            }
            for condition, words in grouped(self._epochs).items()
        ]

    def scalp_maps(self) -> dict[str, Any]:
        if not drawing.can_map(self._channels):
            raise UserError(
                "Fewer than four channels have names that say where they are",
                "10-20 names such as Cz do; --columns names the columns of a CSV file.",
            )
        people: dict[str, list[Floats]] = {}
        for epoch in self._epochs:
            people.setdefault(epoch.trial.recording.person, []).append(epoch.bands_db)
        usual_db = {person: np.median(bands_db, axis=0) for person, bands_db in people.items()}
        changes_db = {
            (condition, word): np.median(
                [epoch.bands_db - usual_db[epoch.trial.recording.person] for epoch in epochs],
                axis=0,
            )
            for condition, words in grouped(self._epochs).items()
            for word, epochs in words.items()
        }
        if len(changes_db) < 2:
            raise UserError("There are no two words to set side by side", "Record with cues.")
        # A scale that always filled itself would make noise look like a pattern.
        reach_db = max(2.0, float(np.ceil(np.percentile(np.abs([*changes_db.values()]), 99))))
        limits = (-reach_db, reach_db)
        rows = [
            (*group, [drawing.scalp(self._channels, band, limits, "RdBu_r") for band in change.T])
            for group, change in changes_db.items()
        ]
        return {"bands": BANDS_HZ, "reach_db": reach_db, "rows": rows}

    def _locked(self) -> dict[str, dict[str, list[Epoch]]]:
        """The trials that can be laid over each other at their cue."""
        calm = [
            epoch
            for epoch in self._epochs
            if epoch.wave_uv is not None
            and np.abs(epoch.wave_uv[self._rows]).max() < _MOST_SWING_UV
        ]
        groups = {
            condition: {w: e for w, e in words.items() if len(e) >= _LEAST_TRIALS}
            for condition, words in grouped(calm).items()
        }
        if not any(groups.values()):
            raise UserError(
                f"No word has {_LEAST_TRIALS} trials with calm signal from a second before its cue",
                "Takes have no such second; `bci calibrate` records one.",
            )
        return {condition: words for condition, words in groups.items() if words}

    def _waves_uv(self, epochs: Sequence[Epoch]) -> Floats:
        return np.array([epoch.wave_uv for epoch in epochs], float)[:, self._rows]

    def potentials(self) -> list[dict[str, Any]]:
        panels = []
        for condition, words in self._locked().items():
            waves_uv = {word: self._waves_uv(epochs)[..., _SHOWN] for word, epochs in words.items()}
            curves = [
                (self.colours[word], wave.mean(axis=0), wave.std(axis=0, ddof=1) / len(wave) ** 0.5)
                for word, wave in waves_uv.items()
            ]
            reach_uv = max(1.0, *(1.1 * np.abs(mean).max() for _, mean, _ in curves))
            pictures = {
                self._channels[row]: drawing.waves(
                    WAVE_S[_SHOWN],
                    [(c, mean[at], error[at]) for c, mean, error in curves],
                    reach_uv,
                )
                for at, row in enumerate(self._rows)
            }
            panels.append(
                {"condition": condition, "legend": self._legend(words), "pictures": pictures}
            )
        return panels

    def coherence(self) -> list[dict[str, Any]]:
        groups = [(c, w, e) for c, words in self._locked().items() for w, e in words.items()]
        maps = [inter_trial_coherence(self._waves_uv(epochs))[:, _SHOWN] for *_, epochs in groups]
        top = max(0.5, *(values.max() for values in maps))
        return [
            {
                "condition": condition,
                "word": word,
                "luck": np.sqrt(np.pi / (4 * len(epochs))),  # the mean length of random phases
                "picture": drawing.coherence(WAVE_S[_SHOWN], _COHERENCE_HZ, values, top),
            }
            for (condition, word, epochs), values in zip(groups, maps, strict=True)
        ]


def inter_trial_coherence(waves_uv: Floats) -> Floats:
    """From (trials, channels, WAVE_S) to (frequencies, WAVE_S), as the mean over channels."""
    cycles = np.clip(_COHERENCE_HZ / 2, 2, 7)
    with np.errstate(invalid="ignore"):  # a flat channel has no phase
        values = tfr_array_morlet(
            waves_uv, WAVE_RATE_HZ, _COHERENCE_HZ, cycles, output="itc", verbose=False
        )
    return np.nan_to_num(values).mean(axis=0)
