"""Single wild readings: slips of the pen, and a logger's 9999."""

import numpy as np
from scipy import ndimage

from bigg.analysis.fits.outliers import CLEAR, MEDIAN_DEVIATION, is_outlier, limit_for_few

_AROUND = 11  # Readings that show the range about one. Two at either end of it may be wild too.
_RANGES = 4  # A reading this many such ranges outside is wild, however fast the swing.
_SPIKE = 5  # Readings. Their median follows a misfit of the model, but not two wild ones.
_LOCAL = 41  # Readings. The noise may grow for a while, and so many measure it to a fifth.


def far_from_neighbours(angle: np.ndarray) -> np.ndarray:
    """Mark the readings that are so far from those around them that no model is needed."""
    low, high = (ndimage.rank_filter(angle, rank, _AROUND, mode="mirror") for rank in (2, -3))
    changes = np.abs(np.diff(angle))
    usual = np.quantile(changes[changes > 0], 0.5, method="lower") if changes.any() else 0.0
    # At rest the range is 0, and then a usual step to either side stands for it.
    return is_outlier(angle - angle.clip(low, high), _RANGES, floor=high - low + 2 * usual)


def far_from_fit(residuals: np.ndarray, resolution: float) -> np.ndarray:
    """Mark the readings whose residuals stand far out from their neighbours', and from zero.

    `resolution` is the smallest step of the readings. A reading that is one step off is not wild.
    """
    spikes = residuals - ndimage.median_filter(residuals, _SPIKE, mode="mirror")
    changes = np.abs(np.diff(residuals, append=residuals[-2])) / np.sqrt(2)
    usual = np.maximum(np.median(changes), ndimage.median_filter(changes, _LOCAL, mode="mirror"))
    limit = limit_for_few(CLEAR, len(residuals))
    lesser = np.where(np.abs(spikes) < np.abs(residuals), spikes, residuals)
    return is_outlier(lesser, limit, floor=usual / MEDIAN_DEVIATION + resolution / limit)
