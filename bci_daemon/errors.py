"""The errors that reach a person, each as one message with a cause and a cure."""

import os


class UserError(Exception):
    """Something the user can put right. It is shown without a traceback."""

    exit_status = 1

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(cause, cure)
        self.cause = cause
        self.cure = cure

    def __str__(self) -> str:
        return f"{self.cause.rstrip('.')}. {self.cure}"


class ConfigError(UserError):
    """A mistake that a restart cannot mend, so systemd is told not to try."""

    exit_status = os.EX_CONFIG


class LateOrder(UserError):
    """An arm or reset that waited so long that its sender may no longer mean it."""

    def __init__(self) -> None:
        super().__init__("That order arrived late, and was ignored", "Give it again.")


class DeviceError(UserError):
    """A headset or car that is absent, lost or unwilling. The daemon keeps trying."""
