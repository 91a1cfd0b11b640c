"""What the environment table says about a campaign: conditions in its dwells, and its clock."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

_FASTEST_SLEW = 1e-3  # Twice what NTP allows itself; anything faster is a step.
_JITTER_S = 0.02


def during_dwells(environment: pd.DataFrame, column: str, dwells: pd.DataFrame) -> np.ndarray:
    """Return a column's mean in each dwell, interpolated where one has no reading; else NaN."""
    if column not in environment or not (good := np.isfinite(environment[column])).any():
        return np.full(len(dwells), np.nan)
    time_s, values = (environment[key][good].to_numpy(float) for key in ("time_s", column))
    start_s, end_s = dwells["start_s"].to_numpy(), dwells["end_s"].to_numpy()
    first, last = np.searchsorted(time_s, start_s), np.searchsorted(time_s, end_s, side="right")
    total = np.r_[0.0, np.cumsum(values)]
    means = (total[last] - total[first]) / np.maximum(last - first, 1)
    return np.where(last > first, means, np.interp((start_s + end_s) / 2, time_s, values))


@dataclass(frozen=True)
class ClockRate:
    """An interval in UTC = (1 + `rate`) × the same interval on the host's monotonic clock."""

    rate: float
    u: float
    steps: int
    """How often UTC jumped."""


def clock_rate(environment: pd.DataFrame) -> ClockRate | None:
    """Fit one slope to UTC against time, with a new offset after each step or gap.

    A restart is a gap, bridged by UTC itself, so it says nothing of the rate. Return None if
    too little UTC was recorded.
    """
    if "utc_s" not in environment:
        return None
    time_s, utc_s = environment[["time_s", "utc_s"]].dropna().to_numpy(float).T
    if time_s.size < 3:
        return None
    lead_s = (utc_s - utc_s[0]) - (time_s - time_s[0])
    interval_s = np.diff(time_s)
    step = np.abs(np.diff(lead_s)) > _FASTEST_SLEW * interval_s + _JITTER_S
    gap = interval_s > 10 * np.median(interval_s)
    stretch = np.r_[0, np.cumsum(step | gap)]
    time_s, lead_s = (
        each - (np.bincount(stretch, each) / np.bincount(stretch))[stretch]
        for each in (time_s, lead_s)
    )
    if step.mean() > 0.5 or not (spread := time_s @ time_s):
        return None
    rate = time_s @ lead_s / spread
    residual_s = lead_s - rate * time_s
    # A disciplined clock wanders slowly, so the residuals count as one sample, not as many.
    u = np.sqrt(residual_s @ residual_s / spread)
    return ClockRate(float(rate), float(u), int((step & ~gap).sum()))
