"""A fitted value with its uncertainty, and the mean of several."""

from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True)
class Estimate:
    """A value with its standard uncertainty."""

    value: float
    u: float


def pooled(parts: list[Any]) -> Any:
    """Return the weighted mean of dataclasses with a `value`, `u` and `dof`, as one of them."""
    known = [each for each in parts if each.u > 0]
    if len(known) < 2:
        return (known or parts)[0]
    total = sum(each.u**-2 for each in known)
    value = sum(each.value * each.u**-2 for each in known) / total
    return replace(known[0], value=value, u=total**-0.5, dof=sum(each.dof for each in known))
