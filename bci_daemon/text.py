"""Text that is shown to a person."""


def printable(text: str) -> str:
    """Text from a file or a device, without the control characters that a terminal would obey."""
    return "".join(" " if ord(sign) < 32 or 127 <= ord(sign) < 160 else sign for sign in text)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """One mistake in many trials must not round up to a perfect score."""
    return f"{100 * (min(share, 0.99) if share < 1 else share):.0f} %"
