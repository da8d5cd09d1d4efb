"""A headset's own figures for contact and battery, which come apart from its samples."""

import math

_RECENT_S = 2.0  # Emotiv sends two a second


class ContactReport:
    def __init__(self) -> None:
        self.battery_percent: float | None = None
        self._contact_percent = 0.0
        self._heard_s = -math.inf

    def update(self, contact_percent: float, battery_percent: float | None, now_s: float) -> None:
        self._contact_percent = contact_percent if 0 <= contact_percent <= 100 else 0.0
        known = battery_percent is not None and 0 <= battery_percent <= 100
        self.battery_percent = battery_percent if known else None
        self._heard_s = now_s

    def contact_percent(self, now_s: float) -> float:
        """Zero while the figure is overdue: a headset that stops judging must not pass for good."""
        return self._contact_percent if now_s - self._heard_s <= _RECENT_S else 0.0
