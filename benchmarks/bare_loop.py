"""What a user would write in place of the daemon: SciPy filters and a pyRiemann classifier.

benchmarks/speed.py starts it. It has no config, signal checks, gate, car or log.
"""

import pickle
import sys
import time
from pathlib import Path

import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt
from sklearn.linear_model import LogisticRegression

BANDS_HZ = ((8, 12), (12, 16), (16, 22), (22, 30))
WINDOW_S = 2


def design(rate_hz):
    return [butter(4, band, "band", fs=rate_hz, output="sos") for band in BANDS_HZ]


def fit(recording):
    """One window for each cue: its cost while driving does not depend on how good it is."""
    rate_hz, labels = recording.rate_hz, [event.label for event in recording.events]
    starts = [round(event.onset_s * rate_hz) for event in recording.events]
    spaces, features = [], []
    for sections in design(rate_hz):
        filtered = sosfilt(sections, recording.samples_uv)
        windows = np.array([filtered[:, at : at + round(WINDOW_S * rate_hz)] for at in starts])
        spaces.append(TangentSpace())
        features.append(spaces[-1].fit_transform(Covariances("oas").transform(windows)))
    return spaces, LogisticRegression().fit(np.hstack(features), labels)


def drive(samples_uv, rate_hz, spaces, classifier):
    filters, covariances, step = design(rate_hz), Covariances("oas"), round(rate_hz / 10)
    states = [np.zeros((len(sections), len(samples_uv), 2)) for sections in filters]
    window = np.random.default_rng(0).normal(size=(4, len(samples_uv), round(WINDOW_S * rate_hz)))
    print("ready", flush=True)
    started_s = time.monotonic()
    for at in range(0, samples_uv.shape[1] - step, step):
        time.sleep(max(0, started_s + (at + step) / rate_hz - time.monotonic()))
        window = np.roll(window, -step, axis=2)
        for band, sections in enumerate(filters):
            block = samples_uv[:, at : at + step]
            window[band, :, -step:], states[band] = sosfilt(sections, block, zi=states[band])
        matrices = covariances.transform(window)
        features = [space.transform(matrices[[band]]) for band, space in enumerate(spaces)]
        classifier.predict_proba(np.hstack(features))


if __name__ == "__main__":
    drive(*pickle.loads(Path(sys.argv[1]).read_bytes()))
