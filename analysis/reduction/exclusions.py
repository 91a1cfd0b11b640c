"""What is left out of a result, and why."""

from dataclasses import dataclass
from enum import StrEnum, auto


class Cut(StrEnum):
    """The rule by which something is left out. docs/reference/analysis.md has each one's limits."""

    USER = auto()
    """It is named in `analysis.exclude` or `analysis.exclude_swings`."""
    MARKED = auto()
    """Its column `excluded` has a reason, as after a fault or a note in the logbook."""
    GAP = auto()
    SHORT = auto()
    LOST_LOCK = auto()
    SATURATED = auto()
    DISTURBED = auto()
    WRONG_CONNECTION = auto()
    UNREAD = auto()
    """It holds no reading of a channel to which the torque is fitted."""
    OUTLIER = auto()
    WILD = auto()


@dataclass(frozen=True)
class Exclusion:
    """A dwell (numbered from 1), a swing or a bridge reading that was left out."""

    kind: str
    number: int
    code: Cut
    reason: str


class Unusable(Exception):
    """A dwell or a swing must be left out."""

    def __init__(self, code: Cut, reason: str) -> None:
        super().__init__(reason)
        self.code = code

    def exclusion(self, kind: str, number: int) -> Exclusion:
        return Exclusion(kind, int(number), self.code, str(self))
