"""Shows a calibration in a terminal, whether the daemon is in this process or another."""

import asyncio
import secrets
import shlex
import sys
import textwrap
import time
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from typing import Any

from rich.align import Align
from rich.console import Console, Group, RenderableType
from rich.layout import Layout
from rich.live import Live
from rich.padding import Padding
from rich.panel import Panel
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from bci_daemon.cli.keys import ARROWS, ENTER, keys_to
from bci_daemon.config.schema import name_key
from bci_daemon.errors import UserError
from bci_daemon.text import counted, printable
from bci_daemon.vocabulary import SELECT

View = dict[str, Any]
Send = Callable[[dict[str, Any]], Awaitable[View]]

UNDER_WAY = ("checking", "running", "paused", "training")
_ACTIONS = {
    ENTER: "press", "r": "spoil", "w": "leave-out", "s": "skip", "f": "finish", "q": "abandon",
}  # fmt: skip
_SECOND_BELL_S = 0.25
_UNATTENDED_WAIT_S = 60.0  # for a good signal, when nobody is there to mend it or to quit
_TRIANGLES = {"forward": "▲", "backward": "▼", "left": "◀", "right": "▶"}
_PICTURES = {
    "rest": ("Rest", "dim"),
    "wait": ("…", "bold"),
    "circle": ("●", "bold white"),
    "blue-circle": ("●", "bold blue"),
    "question": ("?", "bold"),
}
_KEYS = "p pause   r repeat this trial   f finish and train   q quit"
_SEARCH_KEY = "   s next way"
_BAR_WIDTH = 40


class Presenter:
    def __init__(self, send: Send, *, quiet: bool = False) -> None:
        """`quiet` rings no bell."""
        self._send = send
        self._quiet = quiet
        self._name = secrets.token_hex(8)
        self._terminal = Console(stderr=True, highlight=False)
        self._keys: asyncio.Queue[str] = asyncio.Queue()
        self._view: View = {}
        self._line = ""
        self._news: set[str] = set()  # that has been printed

    async def run(self, opening: dict[str, Any]) -> View:
        """From a request to start or resume, to the result. Raises UserError without one."""
        self._view = await self._ask(**opening)
        goal = self._view["plan"]["goal"]
        typing = asyncio.create_task(self._obey_keys())
        try:
            with keys_to(self._keys.put_nowait):
                if self._terminal.is_terminal:
                    with Live(console=self._terminal, screen=True, auto_refresh=False) as live:
                        await self._follow(lambda v: live.update(full_screen(v), refresh=True))
                else:
                    await self._follow(self._print)
        finally:
            typing.cancel()
            if self._view["stage"] in UNDER_WAY and self._view["presenter"] == self._name:
                with suppress(UserError):
                    await self._ask(action="abandon")
        if failure := self._view.get("failure"):
            raise UserError(failure["cause"], failure["cure"])
        if not self._view.get("result"):
            raise ended_early(goal)
        return self._view["result"]

    async def _ask(self, **fields: Any) -> View:
        return await self._send(fields | {"client": self._name})

    async def _follow(self, show: Callable[[View], None]) -> None:
        shown, running_s = None, time.monotonic()
        while (view := self._view)["stage"] in UNDER_WAY:
            show(view)
            if (cue := view["cue"]) and cue["screen"] != shown:
                shown = cue["screen"]
                self._ring(cue["tone"])
                await self._ask(action="shown", screen=shown)
            if view["stage"] in ("running", "training") or sys.stdin.isatty():
                running_s = time.monotonic()
            elif time.monotonic() - running_s > _UNATTENDED_WAIT_S:
                cause = view["trouble"] or view["note"] or "it is paused"
                cure = view["cure"] or "Check the headset with `bci doctor`."
                raise UserError(f"The sitting stood still for a minute: {cause}", cure)
            self._view = await self._ask(action="watch", revision=view["revision"])

    def _print(self, view: View) -> None:
        for news in (each for each in view["news"] if each not in self._news):
            self._news.add(news)
            print(printable(news), file=sys.stderr, flush=True)
        if (line := one_line(view | {"news": []})) != self._line:
            self._line = line
            print(line, file=sys.stderr, flush=True)

    def _ring(self, tone: str | None) -> None:
        """A terminal has one pitch, so the low tone is two bells."""
        if tone and not self._quiet:
            self._terminal.bell()
            if tone == "low":
                asyncio.get_running_loop().call_later(_SECOND_BELL_S, self._terminal.bell)

    async def _obey_keys(self) -> None:
        while True:
            key, view = await self._keys.get(), self._view
            with suppress(UserError):  # following the sitting meets the same error, and tells it
                if key in ("p", " "):
                    await self._ask(action="resume" if view["stage"] == "paused" else "pause")
                elif key in _ACTIONS:
                    await self._ask(action=_ACTIONS[key])
                elif "plan" in view and (command := answer_for(key, view["plan"])):
                    await self._ask(action="answer", command=command)


def ended_early(goal: str) -> UserError:
    if goal == "check":
        return UserError("The check was ended before its last cue", "Run it again.")
    return UserError(
        "The calibration was ended before there was a model",
        "Any whole trials are kept. Add --resume to go on from there.",
    )


def takes_up(view: View, person: str) -> bool:
    """Whether there is a sitting to resume, such as one that a lost SSH session left paused."""
    if view["stage"] not in UNDER_WAY:
        return False
    who = view["plan"]["person"]
    if view["stage"] != "paused" or name_key(person.strip()) not in ("", name_key(who)):
        raise UserError(
            f"A calibration of {who} is already under way",
            "Finish it where it is shown. Once it is paused, "
            f"`bci calibrate --person {shlex.quote(who)}` takes it up, and q ends it.",
        )
    print(f"Taking up the paused sitting of {who}.", file=sys.stderr)
    return True


def agreement(preview: View, *, agreed: bool) -> dict[str, Any]:
    """What a request to start needs. Raises UserError unless the person agrees."""
    attended = sys.stdin.isatty()
    if preview["needs_keys"] and not (attended or preview["simulated"]):
        raise UserError(
            f"The preset {preview['preset']} needs key presses",
            "Run it in a terminal, or in the console.",
        )
    print(introduction(preview), file=sys.stderr)
    if preview["known"]:
        print(preview["known"], file=sys.stderr)
    if preview["consent_text"]:
        _agree(preview["consent_text"], f"Does {preview['person']} agree?", agreed=agreed)
    if preview["flicker_warning"]:
        _agree(preview["flicker_warning"], "Is it safe to go on?", agreed=agreed)
    if attended and not (agreed or preview["simulated"]):
        _prompt("Press Enter when ready.")
    return {"action": "start", "consent": bool(preview["consent_text"]), "flicker_accepted": True}


def _agree(text: str, question: str, *, agreed: bool) -> None:
    print(f"\n{textwrap.fill(text, 78)}\n", file=sys.stderr)
    if not (agreed or (sys.stdin.isatty() and _prompt(f"{question} [y/N]") in ("y", "yes"))):
        raise UserError(
            "Nothing is recorded without consent",
            "Answer yes, or give --consent once the person has agreed to the text above.",
        )


def _prompt(prompt: str) -> str:
    print(prompt, end=" ", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower()


def introduction(preview: View) -> str:
    who = f"{preview['person']}{' (simulated EEG)' * preview['simulated']}".strip()
    introduce = _search_introduction if preview["goal"] == "search" else _sitting_introduction
    lines = list(introduce(preview, who))
    if earlier := preview["unfinished"]:
        lines.append(
            f"An earlier sitting was cut short, and {earlier['kept']} of its {earlier['planned']} "
            "trials are kept. To complete that one instead, add --resume."
        )
    return "\n".join(map(printable, lines))


def _search_introduction(plan: View, who: str) -> Iterator[str]:
    yield f"Finding the best way for {who}. Of these, it tries those that suit the headset:"
    yield from (f"  {each['title']}, {_minutes(each['seconds'])}" for each in plan["sittings"])
    if not plan["shows_lights"] and not plan["simulated"]:
        yield "Ways that need lights can be tried in the console."


def _sitting_introduction(plan: View, who: str) -> Iterator[str]:
    if not plan["trials"]:
        yield f"Training on the trials of {who} that were kept."
        return
    doing = "Checking the model of" if plan["goal"] == "check" else "Calibrating"
    rung = f", rung {plan['rung']}" if plan["rung"] else ""
    length = f"{plan['trials']} trials in about {_minutes(plan['seconds'])}"
    yield f"{doing} {who or 'the driver'} for {plan['paradigm']}{rung}: {length}."
    words = ", ".join(_named(command, word) for command, word in plan["words"].items())
    lamps = ", ".join(f"{command} {hz:g} Hz" for command, hz in plan["flicker_hz"].items())
    yield f"Cues: {lamps or words}."
    yield plan["briefing"]


def standstill(view: View) -> list[str]:
    """A heading and its details, for when no cue is on show."""
    lines = [*view["news"], *([_sentence(view["note"])] if view["note"] else [])]
    if view["stage"] == "training":
        return ["Training", *lines, "This takes up to a minute."]
    if view["stage"] == "paused":
        return ["Paused", *lines, "Press p to go on."]
    lines += [
        _sentence(view["trouble"] or "the signal is good"),
        view["cure"],
        view["signal_advice"],
    ]
    if bad := ", ".join(view["bad_electrodes"]):
        lines.append(f"If that does not help, press w to go on without {bad}.")
    return ["Checking the signal", *filter(None, lines)]


def full_screen(view: View) -> RenderableType:
    if cue := view["cue"]:
        sign, style = _picture(cue)
        lines = [cue["hint"], _answers(view["plan"]) if cue["picture"] == "question" else ""]
    else:
        (sign, *lines), style = standstill(view), "bold"
    middle = Group(
        Align.center(Padding(Text(printable(sign)), (1, 6), style=style, expand=False)),
        Text(),
        *(Text(printable(line), justify="center") for line in lines),
        *([Align.center(_bar(cue["bar"]))] if cue and cue["bar"] is not None else []),
    )
    plan = view["plan"]
    left = "" if view["remaining_s"] is None else f", {_minutes(view['remaining_s'])} left"
    footer = Table.grid(expand=True)
    footer.add_row(ProgressBar(plan["trials"], view["kept"], complete_style="cyan"))
    footer.add_row(f"{view['kept']} of {plan['trials']} trials, {view['spoiled']} spoiled{left}")
    footer.add_row(_KEYS + _SEARCH_KEY * (plan["goal"] == "search"), style="dim")
    names = (plan["person"], plan["paradigm"], "simulated EEG" * plan["simulated"])
    title = printable(", ".join(filter(None, names)))
    layout = Layout()
    layout.split_column(
        Layout(Panel(Align(middle, "center", vertical="middle"), title=Text(title))),
        Layout(footer, size=3),
    )
    return layout


def one_line(view: View) -> str:
    """For output that is no terminal."""
    if not (cue := view["cue"]):
        heading, *details = standstill(view)
        return printable(" ".join([f"{heading}.", *details]))
    counter = f"{view['kept']}/{view['plan']['trials']}"
    return printable(f"{counter:>7}  {_picture(cue)[0]}  {cue['hint']}".rstrip())


def outcome(result: View, *, daemon_runs_on: bool) -> Iterator[str]:
    if result["goal"] == "check":
        yield f"{result['title']}{', on simulated EEG' * result['simulated']}."
        yield from (*result["explanation"], *_advice(result))
        return
    if result["goal"] == "search":
        yield from (each["text"] for each in result["tried"])
        yield from (result["recommendation"], "")
    yield from (block["text"] for block in result["blocks"])
    sittings = counted(result["sittings"], "sitting")
    simulated = " of simulated EEG" if result["simulated"] else ""
    yield f"Trained on {sittings}{simulated}. The last is {result['recording']}"
    yield from result["explanation"]
    yield from (f"Warning: {warning}" for warning in result["warnings"])
    yield from _advice(result)
    yield f"Model: {result['model']}"
    who = shlex.quote(result["person"])
    if result["not_in_use"]:
        yield f"It is not {result['person']}'s chosen model: {result['not_in_use']}"
        yield f"`bci people {who}` lists their models, and its --model chooses one."
    elif not result["fit"]:
        yield f"It is not fit to drive a real car, but `bci practice --person {who}` tries it out."
    elif daemon_runs_on:
        yield f"{result['person']} drives with it from now on; `bci arm` lets them."
    else:
        yield f"Try it with `bci practice --person {who}`, and drive with `bci run --person {who}`."


def _advice(result: View) -> Iterator[str]:
    for advice in result["advice"]:
        yield f"Next: {advice['text']}"
        if advice["command"]:
            yield f"  {advice['command']}"


def answer_for(key: str, plan: View) -> str | None:
    """The command that a key answers a question with."""
    numbered = {str(number): command for number, command in enumerate(plan["words"], 1)}
    return key if key in plan["words"] else numbered.get(key)


def _bar(share: float) -> Text:
    filled = round(share * _BAR_WIDTH)
    return Text.assemble("\n", ("█" * filled, "cyan"), ("░" * (_BAR_WIDTH - filled), "dim"))


def _answers(plan: View) -> str:
    words = enumerate(plan["words"].items(), 1)
    return "   ".join(f"{ARROWS.get(command, n)} {word}" for n, (command, word) in words)


def _picture(cue: View) -> tuple[str, str]:
    if cue["picture"] == "word":
        return _named(cue["command"], cue["word"]), "bold reverse"
    if cue["picture"] == "triangle":
        return _TRIANGLES.get(cue["command"]) or cue["word"], "bold white"
    return _PICTURES[cue["picture"]]


def _named(command: str, word: str) -> str:
    """Few terminals join Arabic letters, so the command stands beside a foreign word."""
    return word if command in (word.replace(" ", "_"), SELECT) else f"{word} ({command})"


def _minutes(seconds: float) -> str:
    return f"{max(1, round(seconds / 60))} min"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."
