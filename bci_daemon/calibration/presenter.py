"""Shows a calibration in a terminal, whether the daemon is in this process or another."""

import asyncio
import secrets
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

from rich.console import Console
from rich.live import Live

from bci_daemon.calibration import screens
from bci_daemon.calibration.screens import View
from bci_daemon.errors import UserError
from bci_daemon.terminal.keys import ENTER, keys_to

Send = Callable[[dict[str, Any]], Awaitable[View]]

UNDER_WAY = ("checking", "running", "paused", "training")
_ACTIONS = {ENTER: "press", "r": "spoil", "f": "finish", "q": "abandon"}
_SECOND_BELL_S = 0.25
_UNATTENDED_WAIT_S = 60.0  # for a good signal, when nobody is there to mend it or to quit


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

    async def run(self, opening: dict[str, Any]) -> View:
        """From an order to start or resume, to the result. Raises UserError without one."""
        self._view = await self._order(**opening)
        typing = asyncio.create_task(self._obey_keys())
        try:
            with keys_to(self._keys.put_nowait):
                if self._terminal.is_terminal:
                    with Live(console=self._terminal, screen=True, auto_refresh=False) as live:
                        await self._follow(
                            lambda v: live.update(screens.full_screen(v), refresh=True)
                        )
                else:
                    await self._follow(self._print)
        finally:
            typing.cancel()
            if self._view["stage"] in UNDER_WAY and self._view["presenter"] == self._name:
                with suppress(UserError):
                    await self._order(action="abandon")
        if failure := self._view.get("failure"):
            raise UserError(failure["cause"], failure["cure"])
        if not self._view.get("result"):
            raise ended_early()
        return self._view["result"]

    async def _order(self, **order: Any) -> View:
        return await self._send(order | {"client": self._name})

    async def _follow(self, show: Callable[[View], None]) -> None:
        shown, running_s = None, time.monotonic()
        while (view := self._view)["stage"] in UNDER_WAY:
            show(view)
            if (cue := view["cue"]) and cue["screen"] != shown:
                shown = cue["screen"]
                self._ring(cue["tone"])
                await self._order(action="shown", screen=shown)
            if view["stage"] in ("running", "training") or sys.stdin.isatty():
                running_s = time.monotonic()
            elif time.monotonic() - running_s > _UNATTENDED_WAIT_S:
                cause = view["trouble"] or view["note"] or "it is paused"
                cure = " ".join(view["advice"]) or "Check the headset with `bci doctor`."
                raise UserError(f"The sitting stood still for a minute: {cause}", cure)
            self._view = await self._order(action="watch", revision=view["revision"])

    def _print(self, view: View) -> None:
        if (line := screens.one_line(view)) != self._line:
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
                    await self._order(action="resume" if view["stage"] == "paused" else "pause")
                elif key in _ACTIONS:
                    await self._order(action=_ACTIONS[key])
                elif "plan" in view and (command := screens.answer_for(key, view["plan"])):
                    await self._order(action="answer", command=command)


def ended_early() -> UserError:
    return UserError(
        "The calibration was ended before there was a model",
        "Any whole trials are kept, and your next sitting adds to them.",
    )
