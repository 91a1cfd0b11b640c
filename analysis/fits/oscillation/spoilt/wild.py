"""Single wild readings: slips of the pen, and a logger's 9999."""

import numpy as np
from scipy import ndimage


def far_from_neighbours(angle: np.ndarray) -> np.ndarray:
    """Mark the readings that are so far from those around them that no model is needed."""
    low, high = (ndimage.rank_filter(angle, rank, 11, mode="mirror") for rank in (2, 8))
    changes = np.abs(np.diff(angle))
    usual = np.quantile(changes[changes > 0], 0.5, method="lower")
    return np.maximum(low - angle, angle - high) > 4 * (high - low) + 8 * usual


def far_from_fit(residuals: np.ndarray, resolution: float) -> np.ndarray:
    """Mark the readings whose residuals stand far out from their neighbours', and from zero.

    `resolution` is the smallest step of the readings. A reading that is one step off is not wild.
    """
    spikes = residuals - ndimage.median_filter(residuals, 5, mode="mirror")
    changes = np.abs(np.diff(residuals, append=residuals[-2])) / np.sqrt(2)
    noise = np.maximum(np.median(changes), ndimage.median_filter(changes, 41, mode="mirror")) * 1.48
    # With few readings the noise is known poorly, and the limit is wider.
    limit = (6 + 60 / len(residuals)) * noise + resolution
    return np.minimum(np.abs(spikes), np.abs(residuals)) > limit
