"""One question to the data, and when its answer counts as seen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtr

from bigg.analysis.reduction.slices import SMALLEST_CHANGE

_FALSE_ALARMS = 0.02  # The chance that noise alone makes any check of a cross-check seen.


def least_chance(count: int) -> float:
    """Return the chance below which one of so many checks is seen, after Šidák."""
    return 1 - (1 - _FALSE_ALARMS) ** (1 / count)


@dataclass(frozen=True)
class Check:
    """A relative change of G that should be 0. For a split, it is one part less the other."""

    name: str
    mode: str
    question: str
    value: float
    u: float
    dof: float
    is_variant: bool = False
    """Whether it compares another analysis with the reported one."""
    seen: bool = False

    @property
    def chance(self) -> float:
        """That noise alone gives so large a value."""
        if not (self.u and abs(self.value) > SMALLEST_CHANGE):
            return 1.0
        return float(2 * stdtr(self.dof, -abs(self.value) / self.u))


def pooled(checks: Sequence[Check], weights: Sequence[float]) -> Check:
    """Return the weighted mean of the same check in several campaigns."""
    shares = np.array(weights) / sum(weights)
    values, u, dof = np.array([(check.value, check.u, check.dof) for check in checks]).T
    variances = (shares * u) ** 2
    inverse_dof = np.sum(variances**2 / dof) / variances.sum() ** 2 if variances.any() else 0.0
    return replace(
        checks[0],
        value=float(shares @ values),
        u=math.sqrt(variances.sum()),
        dof=float(1 / inverse_dof) if inverse_dof else math.inf,
        seen=any(check.seen for check in checks),
    )
