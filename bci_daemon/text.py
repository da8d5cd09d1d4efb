"""Users' text on a terminal."""


def printable(text: str) -> str:
    """Text from a file or a device, without the control characters that a terminal would obey."""
    return "".join(" " if ord(sign) < 32 or 127 <= ord(sign) < 160 else sign for sign in text)
