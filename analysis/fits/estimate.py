"""A fitted value with its uncertainty."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimate:
    """A value with its standard uncertainty."""

    value: float
    u: float
