"""Cortex's error and warning codes, each with a cause and a cure."""

from collections.abc import Iterator
from contextlib import contextmanager

from bci_daemon.errors import ConfigError, DeviceError, UserError

TOKEN_CODES = (-32014, -32015)
NO_QUOTA = -32019
LICENCE_CODES = (-32002, -32006, -32024, NO_QUOTA)
_BAD_CREDENTIALS = -32021
_PASSING_CODES = (-32001, -32003, -32004, -32005, -32033, -32102, -32152, *TOKEN_CODES)

SWITCH_ON = "Switch the headset on, charge it, and bring it near the computer."
APPROVE = "Approve the app in EMOTIV Launcher."
_LOG_IN = "Log in to EMOTIV Launcher."
_CHECK_LICENCE = "Check the licence in your Emotiv account."
_RESTART = "If this goes on, restart EMOTIV Launcher."
_UPDATE = "Update EMOTIV Launcher."

_ERRORS = {
    -32001: ("no headset is connected", SWITCH_ON),
    -32002: ("the licence is not valid", _CHECK_LICENCE),
    -32003: ("Emotiv's cloud is out of reach", "Connect this computer to the internet."),
    -32004: ("the headset is not available", SWITCH_ON),
    -32005: ("this app already has a session", "Stop the other program with this client id."),
    -32006: ("the licence cannot activate a session", _CHECK_LICENCE),
    -32012: ("the session is not activated, which takes a licence", _CHECK_LICENCE),
    -32014: ("the token is not valid", _LOG_IN),
    -32015: ("the token has expired", _LOG_IN),
    -32016: ("the stream is not available with this licence or headset", _CHECK_LICENCE),
    NO_QUOTA: ("the licence has no sessions left", _CHECK_LICENCE),
    _BAD_CREDENTIALS: (
        "the client id or secret is wrong",
        "Copy both again from the Cortex app in your Emotiv account.",
    ),
    -32024: ("the licence has expired", _CHECK_LICENCE),
    -32033: ("nobody is logged in", _LOG_IN),
    -32102: ("the app is not approved", APPROVE),
    -32152: ("the headset is not ready", "Give it a few seconds."),
    -32601: ("this Cortex does not know the request", _UPDATE),
    -32602: ("this Cortex does not accept the request's parameters", _UPDATE),
}

# Those that end a connection. Any other warning is news that needs no action.
_WARNINGS = {
    0: ("Cortex stopped the streams", SWITCH_ON),
    1: ("Cortex closed the session", SWITCH_ON),
    3: ("The user logged out of EMOTIV Launcher", _LOG_IN),
    10: ("The app was rejected in EMOTIV Launcher", APPROVE),
    **dict.fromkeys((100, 101, 102), ("Cortex could not connect to the headset", SWITCH_ON)),
    103: ("Cortex lost the headset", SWITCH_ON),
}


class Refusal(Exception):
    """An error reply to a request, or one refused stream of a subscription."""

    def __init__(self, request: str, code: int, message: str) -> None:
        super().__init__(request, code)
        self.request = request
        self.code = code
        why, self.cure = _ERRORS.get(code, (repr(message), _RESTART))
        self.why = f"{why} (code {code})"

    def explained(self) -> UserError:
        kind = ConfigError if self.code == _BAD_CREDENTIALS else DeviceError
        return kind(f"Cortex refused {self.request}: {self.why}", self.cure)

    def as_raw_eeg_refused(self) -> UserError:
        if self.code in _PASSING_CODES:
            return self.explained()
        # Not worth retrying: every try can use up one of the licence's sessions.
        return ConfigError(
            f"Cortex refused raw EEG: {self.why}",
            "Get an Emotiv licence that includes raw EEG, or set source.cortex.stream to com to "
            "drive with Emotiv's own trained commands. We have not validated those, so they "
            "need allow_unfit_model.",
        )


def warning_trouble(code: int) -> DeviceError | None:
    if code not in _WARNINGS:
        return None
    cause, cure = _WARNINGS[code]
    return DeviceError(f"{cause} (warning {code})", cure)


def not_understood(what: str) -> DeviceError:
    return DeviceError(
        f"Cortex sent {what} in a form that is not documented",
        f"Check source.cortex.url. {_RESTART}",
    )


@contextmanager
def explaining(what: str) -> Iterator[None]:
    """Whatever Cortex sends, the daemon gets a cause and a cure."""
    try:
        yield
    except Refusal as refusal:
        raise refusal.explained() from None
    except (LookupError, TypeError, ValueError, AttributeError):
        raise not_understood(what) from None
