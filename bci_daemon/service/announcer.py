"""Tells the log, systemd and the daemon's listeners what has changed."""

import os
import socket
import time
from contextlib import suppress
from typing import Any

import structlog

from bci_daemon.pipeline.control.gate import State
from bci_daemon.pipeline.pipeline import Decision
from bci_daemon.reasons import Reason
from bci_daemon.service.calls import Call
from bci_daemon.service.listener import Listener
from bci_daemon.vocabulary import STOP

log = structlog.get_logger()


def notify(**fields: object) -> None:
    """Tell systemd how the service is doing. Without systemd this does nothing."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    # A line break inside a value would start a field of its own.
    lines = (f"{name}={' '.join(str(value).split())}" for name, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
        link.sendto(
            "\n".join(lines).encode(errors="replace"),
            socket.MSG_DONTWAIT,
            "\0" + address[1:] if address.startswith("@") else address,
        )


def watchdog_period_s() -> float:
    """Often enough for a missed message or two."""
    limit_us = os.environ.get("WATCHDOG_USEC", "")
    return min(1.0, int(limit_us) / 4e6) if limit_us.isdecimal() else 1.0


class Announcer:
    def __init__(self, listeners: list[Listener]) -> None:
        self._listeners = listeners
        self._gate: tuple[State, Reason | None, bool] | None = None
        self._command = STOP
        self._call: Call | None = None
        self._warnings: tuple[str, ...] = ()

    def announce(self, event: str, *, urgent: bool = False, **facts: Any) -> None:
        """One line of the log, and of `bci events`."""
        for listener in self._listeners.copy():
            listener.happened({"time": round(time.time(), 3), "event": event, **facts})
        (log.warning if urgent else log.info)(event, **facts)

    def gate(self, decision: Decision, reason: Reason | None) -> None:
        state, parked = decision.gate, decision.parked
        if (state, reason, parked) == self._gate:
            return
        self._gate = (state, reason, parked)
        why = {"reason": str(reason), "reason_kind": reason.kind.key} if reason else {}
        urgent = state in (State.HOLDING, State.STOPPED)
        self.announce("gate", urgent=urgent, state=str(state), parked=parked, **why)
        self._tell_systemd()
        for listener in self._listeners.copy():
            listener.gate_changed(str(state), str(reason or ""))

    def is_new_command(self, decision: Decision) -> bool:
        return decision.command != self._command

    def command(
        self, decision: Decision, evidence: dict[str, float], who: dict[str, str | None]
    ) -> None:
        self._command = decision.command
        why: dict[str, Any] = {}
        if decision.command != STOP:
            why = {"intent": decision.intent, "evidence": evidence, **who}
        self.announce("command", command=decision.command, t=round(decision.t_s, 2), **why)

    def call(self, call: Call | None) -> None:
        if call is self._call:
            return
        self._call = call
        if call:
            self.announce("call", urgent=True, cause=str(call.cause), reason=call.text)
        else:
            self.announce("answered")
        self._tell_systemd()

    def warnings(self, warnings: tuple[str, ...]) -> None:
        if warnings != self._warnings:
            for warning in warnings:
                if warning not in self._warnings:
                    log.warning("warning", reason=warning)
            self._warnings = warnings
            self._tell_systemd()

    def _tell_systemd(self) -> None:
        if self._gate:
            state, reason, _ = self._gate
            call = [f"CALL FOR HELP: {self._call.text}"] if self._call else []
            gate = f"{state}: {reason}" if reason else state
            notify(STATUS=" | ".join([*call, gate, *self._warnings]))
