"""Hits against unwanted moves on drive/, as the budget is turned."""

from matplotlib.figure import Figure

from bci_daemon.config.schema import Settings, VoteSettings
from bci_daemon.model_file import load_model
from bci_daemon.pipeline.pipeline import Pipeline
from bci_daemon.recordings.read import read_recording
from bci_daemon.training.replaying import chunks
from bci_daemon.training.scoring import Score
from bci_daemon.training.thresholds import DecodedRecording, score_threshold
from bci_daemon.training.validation.trials import find_cues

BUDGETS = (0.25, 0.5, 1, 1.5, 2, 3, 5)
STYLES = {
    "evidence": {"color": "#0b6bcb", "marker": "o"},
    "majority": {"color": "#b35900", "marker": "s"},
}


def decode(path, model):
    """The probabilities do not depend on the vote, so each recording is decoded once."""
    recording = read_recording(path)
    pipeline = Pipeline.for_replay(model, Settings(), recording.info)
    readings = [read() for chunk in chunks(recording) for read in pipeline.accept(chunk, None)]
    cues = [(c.onset_s, c.onset_s + c.duration_s, c.label) for c in find_cues(recording, {})]
    return DecodedRecording(readings, cues)


def curves(people, votes):
    scores = {(vote, budget): Score() for vote in votes for budget in BUDGETS}
    for person in people:
        model = load_model(person.model)
        decoded = [decode(path, model) for path in sorted(person.folder.glob("drive/*.edf"))]
        for vote, budget in scores:
            _, _, point = model.card.vote.choose(VoteSettings(kind=vote, unwanted_per_min=budget))
            scores[vote, budget] += score_threshold(model.card, decoded, vote, point.threshold)
    return {vote: [scores[vote, budget].figures() for budget in BUDGETS] for vote in votes}


def plot_budgets(people, votes, aims, path):
    groups = list(dict.fromkeys(person.group for person in people))
    figure = Figure(figsize=(3.1 * len(groups), 3.6), layout="constrained")
    panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    print(f"\n| Budget | {' | '.join(map(str, BUDGETS))} |\n|---{'|--:' * len(BUDGETS)}|")
    for group, panel in zip(groups, panels, strict=True):
        least_hits, most_unwanted, _ = aims[group]
        panel.fill_between([0, most_unwanted], least_hits, 100, color="#d7ecd7", label="aim")
        for vote, curve in curves([p for p in people if p.group == group], votes).items():
            points = [(figures.unwanted_per_min, figures.hit_percent) for figures in curve]
            panel.plot(*zip(*points, strict=True), markersize=4, label=vote, **STYLES[vote])
            panel.plot(*points[BUDGETS.index(1)], markersize=11, fillstyle="none", **STYLES[vote])
            cells = (f"{hits:.0f} %, {unwanted:.2f}" for unwanted, hits in points)
            print(f"| `{group}`, {vote} | {' | '.join(cells)} |")
        panel.set(title=group, xlabel="unwanted moves a minute", xlim=(-0.1, 5), ylim=(0, 103))
        panel.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("cues hit, %")
    panels[0].legend(loc="lower right", frameon=False, title="ringed: budget 1")
    figure.savefig(path, dpi=110)
