"""A user's own estimator or graph, under the same splits and the same verdict as ours."""

import json
import shutil
from dataclasses import replace

import numpy as np
import onnx
import pytest
from onnx import numpy_helper
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import LinearSVC

from bci_daemon import CompareOptions, OnnxGraph, TrainOptions, compare_methods, train_model
from bci_daemon.errors import ConfigError, UserError
from bci_daemon.model_file import load_model
from bci_daemon.training.methods.base import Task
from bci_daemon.training.methods.graph import Graph
from bci_daemon.training.methods.registry import check_name, make_method
from tests.support.drift import CHANNELS, RATE_HZ, cued, rounds, with_rhythms
from tests.support.files import write_edf
from tests.support.models import calibration, simulated_model
from tests.support.people import stored

WORDS = ("left", "right")
TASK = Task("motor-imagery", RATE_HZ, CHANNELS, names=(("rest",), ("left",), ("right",)))


@pytest.fixture(scope="module")
def recording():
    rng = np.random.default_rng(0)
    return with_rhythms(cued(rng, rounds(rng, 8, words=WORDS)), WORDS, size_uv=40)


def train(recording, folder, method, **options):
    options = TrainOptions("motor-imagery", method, **options)
    return train_model([recording], folder / "m.onnx", options)


def test_an_estimator_without_probabilities_is_trained_into_a_model(recording, tmp_path):
    result = train(recording, tmp_path, LinearSVC())
    card = load_model(result.path).card
    assert (card.fit, card.method) == (True, "LinearSVC")


def test_an_estimator_of_waveforms_gets_its_verdict_though_it_has_no_graph(
    bci, recording, tmp_path
):
    (tmp_path / "Mine.py").write_text(
        "import numpy as np\n"
        "from sklearn.linear_model import LogisticRegression\n"
        "from sklearn.pipeline import make_pipeline\n"
        "from sklearn.preprocessing import FunctionTransformer\n"
        "power = FunctionTransformer(lambda windows: np.log(windows.var(axis=2)))\n"
        "Model = make_pipeline(power, LogisticRegression())\n"
    )
    path = write_edf(recording, tmp_path / "run.edf")
    run = bci("train", path, "--method", "Mine:Model", "--out", "m.onnx", "--json", cwd=tmp_path)
    result = json.loads(run.stdout)
    assert (run.returncode, result["fit"], result["model"]) == (1, True, None)
    assert "No model was written: skl2onnx cannot" in run.stderr
    assert not (tmp_path / "m.onnx").exists()


def test_estimators_are_compared_on_our_folds_and_never_from_the_cache(recording, monkeypatch):
    monkeypatch.setattr("bci_daemon.training.validation.refitting.most_shuffles", lambda _: 20)

    def scores(change):
        steps = make_pipeline(FunctionTransformer(change), LogisticRegression())
        return compare_methods([recording], CompareOptions((steps,), jobs=1)).best

    blind = scores(lambda windows: 0 * windows[:, :, 0])
    assert (blind.significant, blind.parameters) == (False, None)
    seeing = scores(lambda windows: windows.std(axis=2))
    assert seeing.balanced_accuracy == 1 > blind.balanced_accuracy


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("sklearn.svm.Nothing", "Cannot make the estimator.*no attribute"),
        ("absent:model", "No module named"),
        ("sklearn.preprocessing.StandardScaler", "lacks predict"),
        ("sklearn.linear_model.Ridge", "no scikit-learn classifier: it lacks predict_proba"),
    ],
)
def test_an_import_path_that_is_no_classifier_is_explained(path, message):
    with pytest.raises(UserError, match=message):
        check_name(path)


def test_what_an_estimator_prints_stays_out_of_our_output(recording, tmp_path, capsys):
    def chatty(windows):
        print("Estimating covariance")
        return windows.std(axis=2)

    assert train(recording, tmp_path, make_pipeline(FunctionTransformer(chatty), LinearSVC())).fit
    assert capsys.readouterr().out == ""


def test_an_estimator_that_learns_but_cannot_classify_is_explained(recording, tmp_path):
    with pytest.raises(UserError, match=r"cannot classify these windows: .*n_neighbors"):
        train(recording, tmp_path, KNeighborsClassifier(10**6))


def their_graph(folder, shape=(1, 4, 128), opset=13):
    """Gives logits for right, rest and left, from the power on C4, nothing, and C3."""
    graph = Graph()
    power = graph.op("ReduceMean", graph.op("Mul", "eeg", "eeg"), axes=[2], keepdims=0)
    weights = np.zeros((shape[1], 3), np.float32)
    weights[2, 0] = weights[1, 2] = 2
    offsets = np.array([0, 11, 0], np.float32)
    model = graph.finish(
        {"eeg": shape}, {"y": graph.op("Gemm", graph.op("Log", power), weights, offsets)}
    )
    model.opset_import[0].version = opset
    onnx.save(model, folder / "theirs.onnx")
    return OnnxGraph(folder / "theirs.onnx", ("right", "rest", "left"), ((8, 14),))


@pytest.mark.parametrize("switch", [(), WORDS])
def test_a_graph_from_elsewhere_is_validated_and_given_a_card(recording, tmp_path, switch):
    result = train(recording, tmp_path, their_graph(tmp_path), switch=switch)
    card = load_model(result.path).card
    assert card.fit and result.held_out.balanced_accuracy == 1
    assert (card.signal.bands_hz, card.signal.window_samples) == (((8, 14),), 128)
    assert "only if it was not trained on these recordings" in result.warnings[0]


@pytest.mark.parametrize("is_copy", [False, True])
def test_a_persons_graph_under_a_new_card_is_forgotten_with_them(recording, tmp_path, is_copy):
    person, graph = stored("p01"), their_graph(tmp_path)
    own = shutil.copy(graph.path, person.model_path("theirs"))
    result = train(recording, tmp_path, graph if is_copy else replace(graph, path=own))
    assert result.path.exists()
    person.forget()
    assert not result.path.exists()


def test_a_graph_is_never_overwritten_by_its_model(recording, tmp_path):
    graph = their_graph(tmp_path)
    with pytest.raises(UserError, match="would overwrite your graph"):
        train_model([recording], graph.path, TrainOptions(method=graph))


def test_a_graph_with_its_outputs_named_wrongly_is_not_fit(recording, tmp_path):
    graph = replace(their_graph(tmp_path), classes=("left", "right", "rest"))
    assert not train(recording, tmp_path, graph, only=("left",)).fit


@pytest.mark.parametrize(
    ("shape", "changes", "message"),
    [
        ((1, 4, 128), {"classes": (), "bands_hz": ()}, "no card.*--graph-classes.*--graph-bands"),
        ((1, 4, 128), {"classes": ("right", "rest", "stop")}, "no output for left"),
        ((1, 4, 128), {"classes": ("right", "rest", "left", "stop")}, "not give 4 finite scores"),
        ((1, 4, 128), {"bands_hz": ((8, 13), (13, 30))}, "takes 1 bands.*given 2"),
        ((1, 4, 128), {"bands_hz": ((30, 8),)}, "30–8 Hz is impossible"),
        ((1, 4, 128), {"rate_hz": 1e9}, "rate"),
        ((1, 6, 128), {}, "takes 6 channels.*--channels"),
        ((1, 4, "n"), {}, "how many samples"),
        ((1, 4, 10**9), {}, "how many samples"),
    ],
)
def test_what_a_graph_lacks_is_named(tmp_path, shape, changes, message):
    with pytest.raises(UserError, match=message):
        make_method(replace(their_graph(tmp_path, shape), **changes), TASK)


def test_a_copied_card_does_not_make_random_weights_fit(tmp_path):
    model, path = onnx.load(simulated_model("motor-imagery")), tmp_path / "random.onnx"
    onnx.save(model, path)
    assert load_model(path).card.fit
    weights = max(model.graph.initializer, key=lambda tensor: len(tensor.raw_data))
    random = np.random.default_rng(0).normal(size=weights.dims).astype(np.float32)
    weights.CopyFrom(numpy_helper.from_array(random, weights.name))
    onnx.save(model, path)
    with pytest.raises(ConfigError, match="its card was written for another graph"):
        load_model(path)
    # The card still says how to feed the graph, which then earns a verdict of its own.
    result = train(calibration("motor-imagery", 1, trials=3), tmp_path, str(path), only=("left",))
    assert not load_model(result.path).card.fit
    assert result.card.signal == load_model(simulated_model("motor-imagery")).card.signal


def test_a_graph_without_a_whole_card_is_told_what_it_lacks(tmp_path):
    path = their_graph(tmp_path).path
    with pytest.raises(ConfigError, match=r"without a card.*--method GRAPH.onnx"):
        load_model(path)
    model = onnx.load(path)
    onnx.helper.set_model_props(model, {"bci_card": '{"classes": ["rest", "left"]}'})
    onnx.save(model, path)
    with pytest.raises(ConfigError, match="its card lacks paradigm, signal, commands, vote"):
        load_model(path)
    with pytest.raises(UserError, match="card without a valid signal"):
        make_method(str(path), TASK)
