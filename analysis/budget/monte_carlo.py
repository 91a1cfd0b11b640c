"""The budget by the propagation of distributions, after JCGM 101.

The model is the very one that the law of propagation is applied to. Only the ledger differs: it
hands out draws in place of uncertain numbers.
"""

import math
from dataclasses import dataclass
from hashlib import sha256
from typing import Any

import numpy as np
import scipy  # It loads scipy.stats, which is slow, only on first use.

from bigg.analysis.budget.decomposition import Error
from bigg.analysis.budget.ledger import Ledger
from bigg.core.config.budget import Input, Skewed

DRAWS = 200_000
"""JCGM 101, 7.2.2, asks for 10⁴ over the share that lies outside the interval."""
_COVERAGE = 0.95
_HEAVY_TAILS = 0.5  # u over the interval's width: 0.26 if normal, 0.27 for Student's t with 3 dof.


class DrawingLedger(Ledger):
    """An error's draws follow from its key, so they are the same in every campaign and run."""

    def exact(self, value: float) -> Any:
        return np.full(DRAWS, value)

    def _new_number(self, error: Error) -> Any:
        generator = np.random.default_rng(int.from_bytes(sha256(error.key.encode()).digest()))
        if math.isinf(error.dof):
            return generator.standard_normal(DRAWS)
        return generator.standard_t(error.dof, DRAWS)  # JCGM 101, 6.4.9.

    def _distributed(self, error: Any, entry: Input) -> Any:
        if isinstance(entry, Skewed):
            draws = scipy.stats.pearson3(entry.skewness).rvs(DRAWS, np.random.default_rng(0))
            return np.sort(draws)[error.argsort().argsort()]
        if entry.distribution != "rectangular":
            return error
        ranks = error.argsort().argsort()  # They keep the correlations.
        return math.sqrt(3) * ((2 * ranks + 1) / DRAWS - 1)


@dataclass(frozen=True)
class Distribution:
    value: float
    u: float
    """NaN, as is `value`, if the tails are too heavy for either (JCGM 101, 6.4.9.4)."""
    interval: tuple[float, float]
    """The shortest that holds 95 %."""

    @classmethod
    def of(cls, draws: np.ndarray) -> "Distribution":
        ordered, held = np.sort(draws), round(_COVERAGE * len(draws))
        widths = ordered[held:] - ordered[:-held]
        # The minimum is so flat that the draws' own noise would move it.
        smoothed = scipy.ndimage.uniform_filter1d(widths, len(widths) // 3 + 1, mode="nearest")
        first = int(np.argmin(smoothed))
        interval = float(ordered[first]), float(ordered[first + held])
        u = float(draws.std(ddof=1))
        if u > _HEAVY_TAILS * (interval[1] - interval[0]) > 0:
            return cls(math.nan, math.nan, interval)
        return cls(float(draws.mean()), u, interval)
