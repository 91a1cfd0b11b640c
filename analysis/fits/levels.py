"""The one fitter of noise: how much of each kind the residuals of a fit hold.

Each model of noise is white noise plus some further kinds. Their levels are fitted as multiples of
the white one's, whose own size then follows from the residuals.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import optimize

Levels = tuple[float, ...]

_DECADES = (0.0, *10.0 ** np.arange(-4, 11))  # From no trace of a kind to nothing else.
_NEGLIGIBLE = 1e-3  # In −2 ln(likelihood), where 1 is a standard uncertainty.
_LEVEL = 0.02  # The same, for each e-fold of a level. So slight a slope is not worth following.


def misfit(squares: float, dof: float, log_determinant: float) -> float:
    """Return −2 ln(likelihood) of residuals, given the size of their noise that suits them best.

    `squares` is r C⁻¹ r, and `log_determinant` that of C, a covariance of any size.
    """
    return dof * (math.log(max(squares / dof, 1e-300)) + 1) + log_determinant


def fit_levels(
    misfit_at: Callable[[Levels], float], kinds: int, choices: Sequence[float] | None = None
) -> Levels:
    """Return the likeliest level of each kind. With `choices`, each is one of those."""
    cost, rungs = cache(misfit_at), choices or _DECADES

    def along(levels: Levels, kind: int) -> list[Levels]:
        return [(*levels[:kind], rung, *levels[kind + 1 :]) for rung in rungs]

    # The likelihood may have a peak for each kind alone, so all of those are tried first.
    best = min(
        (levels for kind in range(kinds) for levels in along((0.0,) * kinds, kind)), key=cost
    )
    while True:
        before = cost(best)
        for kind in range(kinds):
            best = min(best, *along(best, kind), key=cost)
        if not choices and any(best):
            best = _polished(cost, best)
        if not cost(best) < before - _NEGLIGIBLE:
            return best


def _polished(cost: Callable[[Levels], float], start: Levels) -> Levels:
    """Return the best levels within a factor of 20 or so. One that is 0 stays so."""
    found = optimize.minimize(
        lambda logs: cost(tuple(start * np.exp(logs))),
        np.zeros(len(start)),
        bounds=[(-3, 3)] * len(start),
        options={"gtol": _LEVEL},
    )
    return tuple(start * np.exp(found.x))
