"""The breaks in a campaign at which a fault turned the drive off.

Differences are formed across a short break. But a fault may leave the zero shifted, or be followed
by a transient, and faults may favour one position of the masses. So the mean of each of these two
effects is fitted, and taken out of ΔN.
"""

import numpy as np
import pandas as pd

from bigg.analysis.reduction.regression import Regressor
from bigg.core.streams import SET_UP_AGAIN


def breaks_before(log: pd.DataFrame, dwells: pd.DataFrame) -> np.ndarray:
    """Return for each dwell how many breaks lie between the first one's start and its own."""
    is_break = log["code"] == SET_UP_AGAIN
    times_s = np.sort(log["time_s"][is_break].to_numpy(float))
    counts = np.searchsorted(times_s, dwells["start_s"].to_numpy(float))
    return counts - counts[0]


def break_regressors(counts: np.ndarray) -> list[tuple[str, Regressor]]:
    """Return the shift and then the transient, given `breaks_before`; none without a break."""
    if not counts.any():
        return []
    is_first_after = np.diff(counts, prepend=0) > 0
    return [
        ("the shift at a fault", Regressor(is_first_after.cumsum().astype(float))),
        ("the transient after a fault", Regressor(is_first_after.astype(float))),
    ]
