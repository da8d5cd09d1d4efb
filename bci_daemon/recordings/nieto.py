"""The trigger codes of Nieto et al. (OpenNeuro ds003626) as words, with lost tags repaired.

A trial is tagged: concentration, a cue that names the word, action, relax, rest.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from statistics import median

from bci_daemon.recordings.options import ReadOptions
from bci_daemon.recordings.recording import Event
from bci_daemon.text import counted
from bci_daemon.vocabulary import REST

_WORDS = {31: "up", 32: "down", 33: "right", 34: "left"}
_CONDITIONS = {21: "spoken", 22: "inner", 23: "visualised"}
_RUN_ORDER = ("spoken", "inner", "inner", "visualised", "visualised")
_BASELINE_START, _BASELINE_END, _RUN_START, _RUN_END = 13, 14, 15, 16
_CONCENTRATE, _ACTION, _RELAX, _REST = 42, 44, 45, 46
_PLACE_IN_TRIAL = {_CONCENTRATE: 0, **dict.fromkeys(_WORDS, 1), _ACTION: 2, _RELAX: 3, _REST: 4}
_UNUSED = (11, 12, 17, 51, 61, 62, 63, 64)  # the session's ends, breaks, questions and answers
_KNOWN = {*_PLACE_IN_TRIAL, *_CONDITIONS, *_UNUSED, *range(_BASELINE_START, _RUN_END + 1)}
_BASELINE_S, _CUE_S, _ACTION_S, _LONGEST_REST_S = 15.0, 0.5, 2.5, 2.0
_SLACK_S = 0.2

_Tag = tuple[float, int]  # the time and the code
_Repairs = Counter[tuple[str, str]]  # by what was found, and what was done


@dataclass
class _Trial:
    cues: list[_Tag] = field(default_factory=list)
    times_s: dict[int, float] = field(default_factory=dict)  # of the other tags, by code
    place: int = -1
    word: int | None = None
    action_s: float | None = None


@dataclass
class _Run:
    condition: str = ""
    trials: list[_Trial] = field(default_factory=list)
    has_ended: bool = False


def follows_protocol(events: Sequence[Event]) -> bool:
    codes = {code for _, code in _tags(events)}
    landmarks = codes & {_CONCENTRATE, _ACTION, _RELAX, _REST, *_CONDITIONS}
    is_mostly_known = sum(code in _KNOWN for _, code in _tags(events)) > 0.8 * len(events)
    return bool(codes & set(_WORDS)) and _ACTION in codes and len(landmarks) > 1 and is_mostly_known


def words(
    events: Sequence[Event], spurious: int, options: ReadOptions
) -> tuple[list[Event], list[str]]:
    """Each word over its action interval, the rests and the baseline; and what was repaired."""
    tags = _genuine(_tags(events))
    repairs = Counter({("spurious tag", "ignored"): spurious + len(_tags(events)) - len(tags)})
    runs = _runs(tags)
    trials = [trial for run in runs for trial in run.trials]
    cue_s, action_s = _usual_intervals(trials)
    for trial in trials:
        _settle(trial, cue_s, action_s, repairs)
    _restore_conditions(runs, repairs)
    found = _baseline(tags, repairs)
    for run in runs:
        _restore_word(run, repairs)
        for trial in run.trials:
            found += _events(trial, run.condition, action_s, tags, options)
    return found, [
        f"{counted(count, what)} {how}" for (what, how), count in repairs.items() if count
    ]


def _tags(events: Sequence[Event]) -> list[_Tag]:
    return sorted((event.onset_s, int(event.label)) for event in events if event.label.isdecimal())


def _genuine(tags: list[_Tag]) -> list[_Tag]:
    """Without unknown codes, and without a tag that merely repeats the one just before."""
    kept: list[_Tag] = []
    for time_s, code in tags:
        is_echo = kept and kept[-1][1] == code and time_s - kept[-1][0] < _SLACK_S
        if code in _KNOWN and not is_echo:
            kept.append((time_s, code))
    return kept


def _runs(tags: list[_Tag]) -> list[_Run]:
    runs = [_Run()]
    for time_s, code in tags:
        opens_run = code == _RUN_START or code in _CONDITIONS
        if runs[-1].trials and (opens_run or (runs[-1].has_ended and code in _PLACE_IN_TRIAL)):
            runs.append(_Run())
        run = runs[-1]
        run.condition = _CONDITIONS.get(code, run.condition)
        run.has_ended |= code == _RUN_END and bool(run.trials)
        if code in _PLACE_IN_TRIAL:
            _add_to_trial(run.trials, time_s, code)
    return [run for run in runs if run.trials]


def _add_to_trial(trials: list[_Trial], time_s: float, code: int) -> None:
    place = _PLACE_IN_TRIAL[code]
    if not trials or place < trials[-1].place or code in trials[-1].times_s:
        trials.append(_Trial())
    trials[-1].place = place
    if code in _WORDS:
        trials[-1].cues.append((time_s, code))
    else:
        trials[-1].times_s[code] = time_s


def _usual_intervals(trials: list[_Trial]) -> tuple[float, float]:
    """From cue to action and from action to relax, as this file has them."""
    acted = [(trial, trial.times_s[_ACTION]) for trial in trials if _ACTION in trial.times_s]
    cues_s = [at_s - trial.cues[-1][0] for trial, at_s in acted if trial.cues]
    actions_s = [trial.times_s[_RELAX] - at_s for trial, at_s in acted if _RELAX in trial.times_s]
    return median(cues_s or [_CUE_S]), median(actions_s or [_ACTION_S])


def _settle(trial: _Trial, cue_s: float, action_s: float, repairs: _Repairs) -> None:
    """A cue counts only if it comes when the trial's other tags say that it should."""
    trial.action_s = trial.times_s.get(_ACTION)
    expected_s = trial.action_s
    if expected_s is None and _RELAX in trial.times_s:
        expected_s = trial.times_s[_RELAX] - action_s
    timely = [
        (time_s, code)
        for time_s, code in trial.cues
        if expected_s is not None and abs(time_s + cue_s - expected_s) < 2 * _SLACK_S
    ]
    repairs["spurious tag", "ignored"] += len(trial.cues) - len(timely)
    if len({code for _, code in timely}) == 1:
        trial.word = timely[0][1]
        if trial.action_s is None:
            trial.action_s = timely[0][0] + cue_s
            repairs["missing action tag", "restored from the cue's time"] += 1
        elif _RELAX not in trial.times_s:
            repairs["missing relax tag", "restored from the usual length"] += 1
    elif trial.action_s is None and not trial.cues:
        repairs["group", "of tags without a cue or an action ignored"] += 1


def _restore_word(run: _Run, repairs: _Repairs) -> None:
    """A whole run has each word equally often, so one lost cue is the word that is short."""
    acted = [trial for trial in run.trials if trial.action_s is not None]
    nameless = [trial for trial in acted if trial.word is None]
    counts = Counter(trial.word for trial in acted)
    short = [code for code in _WORDS if counts[code] != len(acted) / len(_WORDS)]
    if run.has_ended and len(nameless) == len(short) == 1:
        nameless[0].word = short[0]
        repairs["missing cue", "restored from the balance of its run"] += 1
    else:
        repairs["trial", "left out, because the word is in doubt"] += len(nameless)


def _restore_conditions(runs: list[_Run], repairs: _Repairs) -> None:
    if not any(run.condition for run in runs):
        return
    is_usual = len(runs) == len(_RUN_ORDER) and all(
        run.condition in ("", usual) for run, usual in zip(runs, _RUN_ORDER, strict=True)
    )
    for index, run in enumerate(runs):
        if not run.condition and is_usual:
            run.condition = _RUN_ORDER[index]
            repairs["missing run type", "restored from the order of runs"] += 1
        elif not run.condition:
            repairs["run", "left out, because its type is in doubt"] += 1
            run.trials.clear()


def _baseline(tags: list[_Tag], repairs: _Repairs) -> list[Event]:
    times_s = {code: time_s for time_s, code in tags}
    if _BASELINE_START not in times_s:
        return []
    start_s = times_s[_BASELINE_START]
    repairs["missing end of baseline", "restored"] += _BASELINE_END not in times_s
    first_run_s = min(time_s for time_s, code in tags if code in _PLACE_IN_TRIAL)
    end_s = times_s.get(_BASELINE_END, min(start_s + _BASELINE_S, first_run_s))
    return [Event(start_s, max(end_s - start_s, 0.0), "baseline")]


def _events(
    trial: _Trial, condition: str, action_s: float, tags: list[_Tag], options: ReadOptions
) -> list[Event]:
    events = []
    if trial.word is not None and trial.action_s is not None:
        length_s = trial.times_s.get(_RELAX, 0.0) - trial.action_s
        label = options.renamed(str(trial.word)) or _WORDS[trial.word]
        is_usual = abs(length_s - action_s) < 2 * _SLACK_S
        events.append(Event(trial.action_s, length_s if is_usual else action_s, label, condition))
    if (rest_s := trial.times_s.get(_REST)) is not None:
        following = bisect_right(tags, rest_s, key=itemgetter(0))
        pause_s = tags[following][0] - rest_s if following < len(tags) else _LONGEST_REST_S
        events.append(Event(rest_s, min(pause_s, _LONGEST_REST_S), REST, condition))
    return events
