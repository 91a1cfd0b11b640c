"""The ticks of a run, cut into evenly spaced pieces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.reduction.exclusions import Cut, Unusable
from bigg.core.streams import Flag
from bigg.servo.state import DAC_SPAN_V

ANGLE = ("angle_rad",)
ANGLE_AND_DRIVE = (*ANGLE, "v1_V", "v2_V", "alpha_rad")
LONGEST_GAP_TICKS = 3
MOST_MISSING = 0.02
MOST_RESTORED = 0.15
"""Of the ticks of a dwell."""
_NEIGHBOURS = 100  # On each side of a gap.


@dataclass(frozen=True)
class Piece:
    """Evenly spaced ticks. The few that were missing are interpolated."""

    tick_s: float
    time_s: np.ndarray
    columns: dict[str, np.ndarray]


class Ticks:
    """`gains_at(time_s)` gives the factors that bring the two voltages to their calibrations."""

    def __init__(
        self, table: pd.DataFrame, gains_at: Callable[[float], Any] = lambda time_s: (1.0, 1.0)
    ) -> None:
        self._table = table
        self._gains_at = gains_at
        self._columns: dict[str, np.ndarray] = {}
        self._time_s = self._column("time_s")
        self._flags = np.asarray(table.get("flags", np.zeros(len(table))), np.uint8)
        self.tick_s = float(np.median(np.diff(self._time_s))) if len(table) > 1 else np.inf

    def flags(self, start_s: float, end_s: float) -> Flag:
        """Return every flag that was raised between the two times."""
        return Flag(int(np.bitwise_or.reduce(self._flags[self._within(start_s, end_s)])))

    def piece(self, start_s: float, end_s: float, names: tuple[str, ...] = ANGLE) -> Piece:
        """Return the ticks wholly between the two times. Raises `Unusable` if there is a gap."""
        rows = self._within(start_s, end_s)
        time_s = self._time_s[rows]
        columns = {name: self._column(name)[rows] for name in names}
        lost = Flag.ANGLE_LOST | Flag.VOLTAGE_LOST if "v1_V" in names else Flag.ANGLE_LOST
        is_good = np.isfinite(sum(columns.values())) & (self._flags[rows] & lost.value == 0)
        if "v1_V" in names and not is_good.all():
            columns, is_good = self._with_restored_voltages(rows, columns, is_good)
        if not is_good.all():
            time_s, columns = time_s[is_good], {name: y[is_good] for name, y in columns.items()}
        if len(time_s) < 8:
            raise Unusable(Cut.GAP, f"gap: only {len(time_s)} valid ticks")
        spacing_s = np.diff(time_s)
        steps = np.maximum(np.rint(spacing_s / np.median(spacing_s)), 1)
        tick_s = float((time_s[-1] - time_s[0]) / steps.sum())
        edges = np.array([time_s[0] - start_s, end_s - time_s[-1]]) / tick_s
        longest = max(steps.max() - 1, edges.max() - 1.5)
        missing = int(steps.sum()) - len(steps)
        if longest > LONGEST_GAP_TICKS or missing > MOST_MISSING * len(time_s):
            missing_s = max(longest, missing) * tick_s
            raise Unusable(Cut.GAP, f"gap: {missing_s:.0f} s of ticks are missing")
        if missing:
            have = np.concatenate([[0], steps.cumsum()])
            want = np.arange(have[-1] + 1)
            time_s = np.interp(want, have, time_s)
            columns = {name: np.interp(want, have, y) for name, y in columns.items()}
        if "v1_V" in names:
            gain1, gain2 = self._gains_at((start_s + end_s) / 2)
            columns |= {"v1_V": gain1 * columns["v1_V"], "v2_V": gain2 * columns["v2_V"]}
        return Piece(tick_s, time_s, columns)

    def _with_restored_voltages(
        self, rows: slice, columns: dict[str, np.ndarray], is_good: np.ndarray
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Bridge the gaps of a voltmeter that are too long to interpolate.

        The loop's commands to the DAC are stored for every tick. The ticks on both sides of a gap
        give the volts for each volt of the DAC, so the result still rests on the voltmeters.
        """
        columns, is_restored = {name: y.copy() for name, y in columns.items()}, is_good.copy()
        dac_V = [self._column(name)[rows] for name in ("dac1_V", "dac2_V")]
        is_lost = np.isnan(columns["v1_V"] + columns["v2_V"])
        is_lost &= self._flags[rows] == Flag.VOLTAGE_LOST.value  # Only what the loop has marked.
        for gap in restorable_gaps(is_lost):
            _restore(columns, dac_V, is_good, gap)
            is_restored[gap] = np.isfinite(sum(y[gap] for y in columns.values()))
        return columns, is_restored

    def _within(self, start_s: float, end_s: float) -> slice:
        half_s = 0.499 * self.tick_s
        return slice(*np.searchsorted(self._time_s, (start_s + half_s, end_s - half_s)))

    def _column(self, name: str) -> np.ndarray:
        if name not in self._columns:
            has = name in self._table
            values = self._table[name].to_numpy(float) if has else np.full(len(self._table), np.nan)
            self._columns[name] = np.ascontiguousarray(values)
        return self._columns[name]


def restorable_gaps(is_lost: np.ndarray) -> list[slice]:
    """Return the runs of lost ticks that are too long to interpolate; none if they are too many."""
    edges = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[edges[:, 1] - edges[:, 0] > LONGEST_GAP_TICKS]
    is_too_many = np.diff(edges).sum() > MOST_RESTORED * len(is_lost)
    return [] if is_too_many else [slice(*ends) for ends in edges]


def _restore(
    columns: dict[str, np.ndarray], dac_V: list[np.ndarray], is_good: np.ndarray, gap: slice
) -> None:
    """Fill in v1_V, v2_V and alpha_rad of a gap, from the good ticks around it."""
    good = np.flatnonzero(is_good & np.isfinite(sum(dac_V)))
    middle = np.searchsorted(good, gap.start)
    if not len(near := good[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]):
        return
    for name, command_V in zip(("v1_V", "v2_V"), dac_V, strict=True):
        amplitude = command_V + DAC_SPAN_V
        if total := amplitude[near].sum():
            columns[name][gap] = amplitude[gap] * columns[name][near].sum() / total
    columns["alpha_rad"][gap] = np.angle(np.exp(1j * columns["alpha_rad"][near]).sum())
