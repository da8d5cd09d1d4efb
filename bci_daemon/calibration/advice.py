"""What to do after a calibration, both as a command that names the person and as a button."""

import shlex
from typing import Any

from bci_daemon.calibration.cues import LADDER
from bci_daemon.calibration.plan import Plan, SittingPlan
from bci_daemon.calibration.progress import HIT_PERCENT_TO_CLIMB, TRIALS_TO_CLIMB, Ladder
from bci_daemon.paradigms import definition_of

# Its keys are `text`, `command`, and for a button `label` with either `start`, the fields of a
# request to start, or `retrain`, the options for training again.
Advice = dict[str, Any]

_FLAGS = ("paradigm", "preset", "language")


def to_sit(
    plan: Plan, text: str, label: str, choices: dict[str, Any], rung: int | None = None
) -> Advice:
    who = plan.person.name if plan.person else ""
    flags = {"person": who, **{key: choices.get(key) for key in _FLAGS}, "rung": rung}
    words = ["bci", "calibrate"]
    for name, value in flags.items():
        words += [f"--{name}", str(value)] if value else []
    words += ["--feedback"] * bool(choices.get("feedback"))
    for command, task in choices.get("tasks", {}).items():
        words += ["--task", f"{command}={task}"]
    start = {"person": who, "choices": choices, "rung": rung}
    return {"text": text, "command": shlex.join(words), "label": label, "start": start}


def to_check_again(plan: Plan, text: str) -> Advice:
    advice = to_sit(plan, text, "Check again", {})
    start = advice["start"] | {"goal": "check"}
    return advice | {"command": f"{advice['command']} --check", "start": start}


def choices_like(sitting: SittingPlan) -> dict[str, Any]:
    """For another sitting that adds to this one."""
    settings = sitting.settings.model_dump(mode="json")
    choices = {key: settings[key] for key in (*_FLAGS, "feedback")}
    return choices | {"tasks": settings["tasks"] if sitting.cues.tasks else {}}


def usual_choices(paradigm: str) -> dict[str, Any]:
    preset = definition_of(paradigm).recommended_preset
    return {"paradigm": str(paradigm), "preset": preset, "feedback": False}


def from_training(advice: Advice, plan: Plan, sitting: SittingPlan) -> Advice:
    """Training knows neither whose recordings it was given, nor how they were cued."""
    if not (paradigm := advice.get("calibrate")):
        return advice | ({"label": "Train it that way"} if advice.get("retrain") else {})
    if paradigm == sitting.cues.paradigm.name:
        label, choices, rung = "Add a sitting", choices_like(sitting), sitting.rung
        return to_sit(plan, advice["text"], label, choices, rung)
    label = f"Try {definition_of(paradigm).title.lower()}"
    return to_sit(plan, advice["text"], label, usual_choices(paradigm))


def on_ladder(plan: Plan, sitting: SittingPlan, ladder: Ladder, *, passed: bool) -> Advice:
    """Which rung the person is on, and the next step."""
    assert plan.person and sitting.rung
    who, rung, choices = plan.person.name, sitting.rung, choices_like(sitting)
    place = f"rung {rung} of {len(LADDER)} ({', '.join(sitting.cues.words.values())})"
    if passed and rung == len(LADDER):
        text = f"{who} has passed {place}, the top. Further sittings add to this model."
        return to_sit(plan, text, "Add a sitting", choices, rung)
    if passed:
        text = f"{who} has passed {place}. The next rung adds the word for {LADDER[rung]}."
        return to_sit(plan, text, f"Go on to rung {rung + 1}", choices, rung + 1)
    before = f" and has passed rung {ladder.passed}" if ladder.passed else ""
    text = (
        f"{who} is on {place}{before}. Passing takes a fit model that hits "
        f"{HIT_PERCENT_TO_CLIMB:g} % of cues, with at least {TRIALS_TO_CLIMB} of each word. "
        "Practice with feedback may help, or another task for a word: "
        f"{', '.join(sitting.cues.paradigm.tasks)}."
    )
    return to_sit(plan, text, f"Practise rung {rung}", choices | {"feedback": True}, rung)
