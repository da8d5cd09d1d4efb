"""Tells the log and systemd what has changed."""

import structlog

from bci_daemon.pipeline.control.gate import State
from bci_daemon.service.notify import notify
from bci_daemon.vocabulary import STOP

log = structlog.get_logger()


class Announcer:
    def __init__(self) -> None:
        self._gate: tuple[State, str] | None = None
        self._command = STOP
        self._warnings: list[str] = []

    def gate(self, state: State, reason: str) -> bool:
        """Whether this was news."""
        if (state, reason) == self._gate:
            return False
        self._gate = (state, reason)
        tell = log.warning if state in (State.HOLDING, State.STOPPED) else log.info
        tell("gate", state=str(state), **({"reason": reason} if reason else {}))
        self._tell_systemd()
        return True

    def command(self, command: str, t_s: float) -> None:
        if command != self._command:
            self._command = command
            log.info("command", command=command, t=round(t_s, 2))

    def warnings(self, warnings: list[str]) -> None:
        if warnings != self._warnings:
            for warning in warnings:
                if warning not in self._warnings:
                    log.warning("warning", reason=warning)
            self._warnings = warnings
            self._tell_systemd()

    def _tell_systemd(self) -> None:
        if self._gate:
            gate = ": ".join(filter(None, self._gate))
            notify(STATUS=" | ".join([gate, *self._warnings]))
