"""Writes the troubleshooting page from the table of reasons: `make docs`."""

from bci_daemon.reasons import DETAIL, Kind

_PREFACE = """\
# Troubleshooting

<!-- Generated from bci_daemon/reasons.py by `make docs`. -->

When the car does not move, `bci status` gives one reason and its cure. The log and the pages show
the same reason. If the fault is in the set-up, `bci doctor` tests each link from the headset to the
wheels and says what to mend. Every other error message ends with its own cure.

This table lists every reason. Words in italics stand for a part that varies, and the last column
is `reason_kind` in the JSON of `bci status`, `bci events` and `bci replay`.

| Reason | Cure | Kind |
|---|---|---|"""


def _row(kind: Kind) -> str:
    message = DETAIL.sub(r"*\1*", kind.message)
    return f"| {message} | {kind.cure} | `{kind.key}` |"


def troubleshooting() -> str:
    return "\n".join([_PREFACE, *map(_row, Kind)])


if __name__ == "__main__":
    print(troubleshooting())
