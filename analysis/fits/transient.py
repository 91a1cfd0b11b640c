"""Stiffness, inertia and the drive's delay, from the servo's own transients.

The balance estimator works while the loop is still pulling the pendulum back, so in short dwells
κ φ and I φ'' make up a tenth of ΔN. Gravity is constant during a dwell: only the right κ, I and
delay make the terms add up to a constant, and that measures all three against the electric torque.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.fits.outliers import is_disturbed
from bigg.core.config import Config

TERMS = ["spring", "inertial", "per_delay"]
FEWEST_SLICES = 8  # In a shorter dwell, the three unknowns look too much alike.

_PERIODS = 4  # The transient is over by then.
_HOPS = 6  # In a period.
CLEAREST = 0.02  # One slice must fix each unknown this well, or noise is what is being fitted.


@dataclass(frozen=True)
class TransientFit:
    """What multiplies `TERMS`: factors on the configured κ and I, and a further delay in s."""

    factors: np.ndarray
    covariance: np.ndarray
    per_torque: dict[int, np.ndarray]
    """By dwell number: how each factor, in rows, moves with the torque of each of its slices."""


def slice_windows(config: Config, length: int, tick_s: float) -> np.ndarray:
    """Return Hann windows, in rows, that overlap by half and cover the start of a dwell."""
    hop = max(round(config.period_s / _HOPS / tick_s), 2)
    count = max(min(length // hop, _HOPS * _PERIODS) - 1, 0)
    windows = np.zeros((count, length))
    hann = np.sin(math.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)) ** 2 / hop
    for i in range(count):
        windows[i, i * hop : (i + 2) * hop] = hann
    return windows


def fit_transient(slices: pd.DataFrame, config: Config) -> TransientFit | None:
    """Return the factors that make each dwell's slices agree; None if there is no clear transient.

    `slices` has a dwell's number, and the columns `electric` and `TERMS`. A dwell whose residuals
    are over `analysis.outlier_sigma` times the usual takes no part.
    """
    terms = ["electric", *TERMS]
    rows = slices[terms] - slices.groupby("number")[terms].transform("mean")
    number = slices["number"].to_numpy()
    for is_last in (False, True):
        design = rows[TERMS].to_numpy()
        dwell, count = np.unique(number, return_inverse=True)[1], len(set(number))
        if (
            count < 3
            or len(rows) < FEWEST_SLICES * count
            or np.linalg.matrix_rank(design) < len(TERMS)
        ):
            return None
        inverse = np.linalg.pinv(design)
        factors = -inverse @ rows["electric"].to_numpy()
        residuals = rows["electric"].to_numpy() + design @ factors
        if not is_last:
            sizes = np.sqrt(np.bincount(dwell, residuals**2) / np.bincount(dwell))
            is_kept = ~is_disturbed(sizes, times=config.analysis.outlier_sigma)[dwell]
            rows, number = rows[is_kept], number[is_kept]
    units = np.array([1, 1, config.period_s / (2 * math.pi)])
    blur = np.linalg.norm(inverse, axis=1) * np.linalg.norm(residuals) / units
    if blur.max() > CLEAREST or np.abs(factors / units - [1, 1, 0]).max() > 0.5:
        return None
    # The slices of a dwell are correlated, but the dwells are not: each counts as one sample.
    pulls = np.array([np.bincount(dwell, row * residuals) for row in inverse])
    slices_of = pd.Series(number).groupby(number).indices
    per_torque = {int(n): -inverse[:, own] for n, own in slices_of.items()}
    return TransientFit(factors, pulls @ pulls.T * count / (count - 1), per_torque)
