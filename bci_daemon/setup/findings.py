"""What `bci doctor` says about one link of the chain."""

from dataclasses import dataclass
from enum import StrEnum

from bci_daemon.errors import UserError
from bci_daemon.text import printable

AS_ROOT = 'Run `sudo "$(which bci)" doctor`.'  # sudo does not look in a virtual environment


class Grade(StrEnum):
    OK = "ok"
    SKIPPED = "skip"
    WARNING = "warn"
    FAILED = "FAIL"


@dataclass(frozen=True, slots=True)
class Finding:
    grade: Grade
    link: str
    text: str
    cure: str = ""

    def __str__(self) -> str:
        head = f"{self.grade:<4}  {self.link:<11}  "
        cures = (f"{'':{len(head)}}→ {line}" for line in self.cure.splitlines())
        return "\n".join(map(printable, [head + self.text, *cures]))


def failure(link: str, error: UserError) -> Finding:
    return Finding(Grade.FAILED, link, error.cause, error.cure)
