"""What every method in the registry promises, on simulated windows."""

import pickle
from functools import cache

import numpy as np
import pytest
from sklearn.base import clone, is_classifier

from bci_daemon.training.methods.base import Method
from bci_daemon.training.methods.registry import (
    CLASSIFIERS,
    FEATURES,
    NAMES,
    is_network,
    make_method,
)
from bci_daemon.vocabulary import Paradigm
from tests.support.planted import exported_probabilities, make_task, planted_windows, train_briefly

OPTIONS = [
    "csp-lda:envelope",
    *(f"features:{kind}:logistic" for kind in FEATURES),
    *(f"features:wavelets:{classifier}" for classifier in CLASSIFIERS),
    f"features:{'+'.join(FEATURES)}:lda",
]
WAVEFORM_FEATURES = {"pca", "pca95", "pca98", "average", "weighted-average"}

every_name = pytest.mark.parametrize("name", NAMES)
every_option = pytest.mark.parametrize("name", [*NAMES, *OPTIONS])
two_and_five = pytest.mark.parametrize("classes", [2, 5])


def kind_of(name):
    if name == "flicker":
        return "flicker"
    return "evoked" if WAVEFORM_FEATURES & set(name.split(":")) else "rhythm"


def unfitted(name, classes=2, seed=0, **task):
    if name == "flicker":
        task["paradigm"] = Paradigm.SSVEP
    method = make_method(name, make_task(classes=classes, **task), seed)
    return method.set_params(epochs=1, batches=1) if is_network(name) else method


def examples(method, name, classes, count, seed):
    labels = np.arange(classes * count) % classes
    return planted_windows(method, labels, kind_of(name), seed), labels


@cache
def fitted(name, classes):
    method = unfitted(name, classes)
    if is_network(name):
        train_briefly(method, name)
    return method.fit(*examples(method, name, classes, 30, seed=0))


@every_name
def test_is_a_scikit_learn_classifier(name):
    method = fitted(name, 2)
    copy = clone(method)
    assert is_classifier(copy)
    assert copy.get_params() == method.get_params()
    assert not hasattr(copy, "classes_")


@every_option
@two_and_five
def test_learns_the_signal_it_is_made_for(name, classes):
    method = fitted(name, classes)
    assert method.classes_.tolist() == list(range(classes))
    assert method.score(*examples(method, name, classes, 10, seed=1)) >= 0.85


@pytest.mark.parametrize("name", ["riemann", "csp-lda", "csp-svm"])
def test_refits_that_share_work_equal_separate_fits(name):
    method = unfitted(name, 5)
    windows, labels = examples(method, name, 5, 8, seed=0)
    prepared = method.prepare(windows)
    shuffles = np.random.default_rng(0).permuted(np.tile(labels, (3, 1)), axis=1)
    given = prepared, shuffles, np.arange(len(labels)), prepared[:9]
    separate = np.array(list(Method.refit(method, *given)))
    assert np.array(list(method.refit(*given))) == pytest.approx(separate, abs=1e-6)


@every_option
@two_and_five
def test_export_gives_the_same_probabilities(name, classes):
    method = fitted(name, classes)
    clear, _ = examples(method, name, classes, 2, seed=2)
    # Blends and bare noise keep the probabilities away from 0 and 1, where any graph agrees.
    blends = (clear + np.roll(clear, 1, axis=0)) / np.float32(2**0.5)
    noise = planted_windows(method, range(4), "nothing", seed=3)
    windows = np.concatenate([clear, blends, noise, 0 * noise[:1], 20 * noise[:1]])
    expected = method.predict_proba(windows)
    np.testing.assert_allclose(expected.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(exported_probabilities(method, windows), expected, atol=1e-3)


@every_name
def test_a_window_is_judged_alone(name):
    method = fitted(name, 5)
    windows = planted_windows(method, range(4), "nothing")
    alone = np.concatenate([method.predict_proba(window[None]) for window in windows])
    np.testing.assert_allclose(alone, method.predict_proba(windows), atol=1e-4)


@every_name
def test_travels_to_a_worker_process(name):
    method = fitted(name, 2)
    windows = planted_windows(method, range(2), "nothing")
    copy = pickle.loads(pickle.dumps(method))
    np.testing.assert_array_equal(copy.predict_proba(windows), method.predict_proba(windows))


@pytest.mark.parametrize("name", [*NAMES, "features:forest", "features:mlp", "features:boosting"])
def test_the_seed_decides_the_model(name):
    def probabilities(seed):
        method = unfitted(name, seed=seed)
        windows = planted_windows(method, range(24), "nothing")
        return method.fit(windows[:20], np.arange(20) % 2).predict_proba(windows[20:])

    first = probabilities(1)
    np.testing.assert_array_equal(probabilities(1), first)
    if "seed" in unfitted(name).get_params():
        assert not np.array_equal(probabilities(2), first)


@every_name
@pytest.mark.parametrize(("channels", "rate_hz"), [(1, 160.0), (41, 500.0)])
def test_takes_other_headsets_with_a_dead_electrode(name, channels, rate_hz):
    method = unfitted(name, channels=channels, rate_hz=rate_hz, paradigm=Paradigm.MOTOR_IMAGERY)
    windows = planted_windows(method, range(14), "nothing")
    windows[:, :, 1:2] = 0
    expected = method.fit(windows[:12], np.arange(12) % 2).predict_proba(windows[12:])
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(exported_probabilities(method, windows[12:]), expected, atol=1e-3)


@every_option
def test_cost_is_counted(name):
    method = fitted(name, 5)
    parameters, products = method.cost()
    assert (type(parameters), type(products)) == (int, int)
    assert parameters >= 5
    assert products >= method.window_samples * len(method.task.channels) // 2
