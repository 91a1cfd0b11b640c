"""What a channel of the environment did while each dwell was averaged, and its sensor's noise."""

import difflib
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bigg.analysis.fits.outliers import (
    CLEAR,
    WILD,
    is_outlier,
)
from bigg.analysis.reduction.regression import Regressor
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.methods import at_first_position
from bigg.core.streams import ENVIRONMENT

_CLOCKS = ("time_s", "utc_s")
_FEWEST_FOR_WILD = 20


@dataclass(frozen=True)
class Channel:
    """The readings of one column of the environment, without those that failed."""

    name: str
    time_s: np.ndarray
    values: np.ndarray
    wild_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    """The times of the wild readings, which were dropped."""

    @classmethod
    def of(cls, run: RunData, name: str) -> "Channel":
        """Return a channel of `run`. Raises `InputError` if it has no reading of it."""
        known = channels_of(run)
        if name not in known:
            nearest = difflib.get_close_matches(name, known, n=8, cutoff=0)
            has = f"it has {', '.join(nearest)}" if known else "it has no channel at all"
            raise InputError(f"Run {run.uid[:8]} has no readings of the channel {name}; {has}.")
        time_s, values = (run.environment[key].to_numpy(float) for key in ("time_s", name))
        is_read = np.isfinite(values)
        time_s, values = time_s[is_read], values[is_read]
        is_wild = _wild(values)
        return cls(name, time_s[~is_wild], values[~is_wild], time_s[is_wild])

    def means(self, time_s: np.ndarray, span_s: np.ndarray) -> Regressor:
        """Return the mean in each window, and the variance that the sensor's noise gives it.

        A window has its middle and its length. Readings outside it are not used, since a channel
        may jump when the masses move. A window without any is interpolated in time.
        """
        window, rows = self._within(time_s, span_s)
        count = np.bincount(window, minlength=len(time_s))

        def mean(of: np.ndarray) -> np.ndarray:
            return np.bincount(window, of, len(time_s)) / np.maximum(count, 1)

        # Readings that lie to one side of the middle would misjudge a channel that is fading.
        late = (self.time_s[rows] - time_s[window]) / span_s[window]
        apart = late - mean(late)[window]
        spread = mean(apart**2)
        lever = np.where(spread > 0.02, mean(late) / np.maximum(spread, 0.02), 0.0)
        shares = 1 - lever[window] * apart
        offset = self.values[0]
        means = offset + mean(shares * (self.values[rows] - offset))
        variance, dof = self._noise(window, rows)
        return Regressor(
            np.where(count > 0, means, np.interp(time_s, self.time_s, self.values)),
            variance * np.where(count > 0, mean(shares**2), 1.0) / np.maximum(count, 1),
            dof,
        )

    def in_dwells(self, dwells: pd.DataFrame) -> Regressor:
        """Return `means` for a table of dwells: time_s, span_s and position.

        A dwell without a reading takes after the nearest at the same position of the masses.
        """
        time_s, span_s = dwells["time_s"].to_numpy(), dwells["span_s"].to_numpy()
        means, is_read = self.means(time_s, span_s), ~self.unread(dwells)
        sides = [at_first_position(dwells), ~at_first_position(dwells)]
        if all((side & is_read).any() for side in sides):
            for side in sides:
                known, missing = side & is_read, side & ~is_read
                filled = np.interp(time_s[missing], time_s[known], means.values[known])
                means.values[missing] = filled
        return means

    def change(self, time_s: np.ndarray, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        """Return the change from each `start_s` to `time_s`, by no reading after `end_s`."""
        first = np.searchsorted(self.time_s, start_s).clip(max=len(self.time_s) - 1)
        last = np.maximum(np.searchsorted(self.time_s, end_s, side="right") - 1, first)
        within_s = time_s.clip(self.time_s[first], self.time_s[last])
        return np.interp(within_s, self.time_s, self.values) - self.values[first]

    def course(self, dwells: pd.DataFrame, since_s: np.ndarray, windows: np.ndarray) -> np.ndarray:
        """Return, by dwell and window, how far the channel lies from what `in_dwells` gives.

        The windows are rows of weights, for these times since the start of a dwell.
        """
        start_s, end_s = (dwells[[key]].to_numpy() for key in ("start_s", "end_s"))
        at_start = self.values[np.searchsorted(self.time_s, start_s).clip(max=len(self.time_s) - 1)]
        values = at_start + self.change(start_s + since_s, start_s, end_s)
        course = values @ windows.T - self.in_dwells(dwells).values[:, None]
        return np.where(self.unread(dwells)[:, None], 0.0, course)

    def unread(self, dwells: pd.DataFrame) -> np.ndarray:
        """Tell which dwells have no reading."""
        window = self._within(dwells["time_s"].to_numpy(), dwells["span_s"].to_numpy())[0]
        return np.bincount(window, minlength=len(dwells)) == 0

    def longest_standstill(self, dwells: pd.DataFrame) -> np.ndarray:
        """Return the numbers of the most dwells in a row through which no reading changed."""
        changes_s, time_s = self.time_s[1:][np.diff(self.values) != 0], dwells["time_s"].to_numpy()
        stretch, is_read = np.searchsorted(changes_s, time_s), ~self.unread(dwells)
        longest = np.bincount(stretch, is_read).argmax()
        return dwells["number"].to_numpy()[is_read & (stretch == longest)]

    def _within(self, time_s: np.ndarray, span_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the window and the row of each reading that lies in one."""
        first = np.searchsorted(self.time_s, time_s - span_s / 2)
        count = np.searchsorted(self.time_s, time_s + span_s / 2, side="right") - first
        window = np.repeat(np.arange(len(time_s)), count)
        return window, np.arange(len(window)) + (first - (count.cumsum() - count))[window]

    def _noise(self, window: np.ndarray, rows: np.ndarray) -> tuple[float, float]:
        """Return the variance of one reading and its degrees of freedom; 0 if it cannot be told.

        It comes from how far each reading lies from the line through its neighbours in the same
        window, or from its only neighbour.
        """
        time_s, values = self.time_s[rows], self.values[rows]
        if (i := np.flatnonzero((window[2:] == window[:-2]) & (time_s[2:] > time_s[:-2]))).size:
            late = (time_s[i + 1] - time_s[i]) / (time_s[i + 2] - time_s[i])
            off = values[i + 1] - values[i] - late * (values[i + 2] - values[i])
            off /= np.sqrt(1 + late**2 + (1 - late) ** 2)
        else:
            off = np.diff(values)[window[1:] == window[:-1]] / math.sqrt(2)
        if not off.size:
            return 0.0, math.inf
        if len(off) > _FEWEST_FOR_WILD:  # A real step is no noise.
            off = off[~is_outlier(off, CLEAR)]
        return float(np.mean(off**2)), max(len(off) / 2, 1.0)


def _wild(values: np.ndarray) -> np.ndarray:
    """Tell which readings stand far out from both their neighbours, as a garbled one does.

    The measure is the channel's own larger steps, so one that is seldom read keeps its pattern.
    """
    steps = np.abs(np.diff(values))
    if len(values) < _FEWEST_FOR_WILD or not steps.any():
        return np.zeros(len(values), bool)
    padded = np.r_[values[2], values, values[-3]]
    middle = np.median([padded[:-2], values, padded[2:]], axis=0)
    # A coarse sensor mostly repeats itself, and then its last digit is the measure.
    usual = max(np.quantile(steps, 0.9), steps[steps > 0].min())
    return is_outlier(values - middle, WILD, floor=usual)


def channels_of(run: RunData) -> list[str]:
    """Return the names of the channels of which `run` has readings."""
    numbers = run.environment.select_dtypes(["number", "bool"])
    return [name for name in numbers if name not in _CLOCKS and np.isfinite(numbers[name]).any()]


def means_in_dwells(run: RunData, dwells: pd.DataFrame) -> dict[str, np.ndarray]:
    """Return each channel's mean from each `start_s` to its `end_s`."""
    start_s, end_s = dwells["start_s"].to_numpy(float), dwells["end_s"].to_numpy(float)
    windows = (start_s + end_s) / 2, end_s - start_s
    return {name: Channel.of(run, name).means(*windows).values for name in channels_of(run)}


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


def check_recorded(config: Config, of_devices: Iterable[str]) -> None:
    """Refuse a campaign whose analysis would need a channel that the bench does not record."""
    recorded = [*of_devices, *(name for name in ENVIRONMENT.names or () if name not in _CLOCKS)]
    needed = [*config.analysis.against, *(each.channel for each in config.effects if each.channel)]
    if missing := [name for name in needed if name not in recorded]:
        raise InputError(
            f"The bench records no channel {missing[0]}; it has {', '.join(recorded)}. Correct "
            "the name in [[effects]], [audit] or analysis.against, or add its sensor to [devices]."
        )
