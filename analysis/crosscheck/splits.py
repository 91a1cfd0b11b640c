"""Parts of a campaign that must give the same G, and patterns that must give none."""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.linalg import hadamard

from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.crosscheck.check import Check
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.gradients import MAIN_PAIRS
from bigg.analysis.reduction.run_data import start_utc_s
from bigg.analysis.reduction.signal import Signal

_FEWEST = 3  # Differences or swings, in each part.
_MOST_PATTERNS = 32
_CLEAR = 10.0  # Times an amplitude's noise. Equal swings seem to differ by 1.6 times that.
_DAY_S = 86400


def splits(measurement: Measurement) -> Iterator[Check]:
    """Yield each split that leaves enough in both of its parts."""
    signal = measurement.signal
    if slices := signal.slices:
        found, question = slices.early_less_late, "early in a dwell less late"
        check = Check("within_dwell", signal.mode, question, found.value, found.u, slices.dof)
        yield replace(check, seen=slices.differ)
    if signal.scatter is None:
        return
    shares = signal.triples.shares()
    for name, question, is_first in _parts(measurement):
        if min(is_first.sum(), (~is_first).sum()) >= _FEWEST:
            first, second = shares * is_first, shares * ~is_first
            found = signal.scatter.contrast(first / first.sum() - second / second.sum())
            yield Check(name, signal.mode, question, found.value, found.u, signal.dof)
    yield from _gradient_swings(signal)


def _parts(measurement: Measurement) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each split's name and question, and which differences are in its first part."""
    run, signal = measurement.run, measurement.signal
    dwells, time_s = signal.dwells, signal.differences["time_s"].to_numpy()

    def is_high(values: np.ndarray | pd.Series) -> np.ndarray:
        # Both positions count alike, since a channel may well follow the masses.
        means = np.asarray(values)[signal.triples.dwells] @ np.array([1, 2, 1])
        return means > np.median(means)

    yield "halves", "the first half less the second", time_s < np.median(time_s)
    start_s = start_utc_s(run)  # In this computer's zone. Data without a date begin at midnight.
    local_s = 0.0 if start_s is None else start_s + time.localtime(start_s).tm_gmtoff
    hour = (local_s + time_s) % _DAY_S / 3600
    yield "day_night", "6 to 18 h less the night", (hour >= 6) & (hour < 18)
    yield "morning_evening", "0 to 12 h less 12 to 24 h", hour < 12
    if len(run.bridge):
        read_s = np.sort(run.bridge["time_s"].to_numpy())
        after = read_s.searchsorted(time_s).clip(1, len(read_s) - 1)
        apart_s = np.minimum(np.abs(time_s - read_s[after - 1]), np.abs(read_s[after] - time_s))
        yield "blocks", "beside the gradient blocks less between", apart_s < np.median(apart_s)
    if "amplitude_rad" in dwells:
        yield "swings", "large swings less small", is_high(dwells["amplitude_rad"])
    for name in channels_of(run):
        values = Channel.of(run, name).in_dwells(dwells).values
        yield f"channel_{name}", f"high {name} less low", is_high(values)


def _gradient_swings(signal: Signal) -> Iterator[Check]:
    """Compare the large swings of each gradient block with its small ones. G goes as k."""
    if signal.swings.empty:
        return
    swings = signal.swings[signal.swings["pair"].isin(MAIN_PAIRS)]
    fellows = swings.groupby(["pair", "block"])
    growth = swings["k_F_rad"] / fellows["k_F_rad"].transform("mean") - 1
    is_large = swings["amplitude_rad"] > fellows["amplitude_rad"].transform("median")
    side = is_large - is_large.groupby(fellows.ngroup()).transform("mean")
    # Noise that makes a swing seem larger makes its gradient smaller, so they must really differ.
    differ = side @ swings["amplitude_rad"] > _CLEAR * (side**2 @ swings["u_amplitude_rad"])
    if (dof := len(swings) - fellows.ngroups - 1) >= _FEWEST and differ:
        value = side @ growth / (side @ side)
        u = np.sqrt(np.sum((growth - value * side) ** 2) / dof / (side @ side))
        yield Check("swings", signal.mode, "large gradient swings less small", value, u, dof)


def false_patterns(signal: Signal) -> list[float]:
    """Return ΔN over its u, for patterns of signs that the masses did not follow.

    Each is the true pattern, turned over in some stretches of the campaign. It is thus about as
    fast, and meets the same noise.
    """
    count = len(signal.triples)
    if signal.scatter is None or count < 4 * _FEWEST:
        return []
    stretches = min(2 ** int(np.log2(count / _FEWEST)), _MOST_PATTERNS)
    signs = hadamard(stretches)[1:, np.arange(count) * stretches // count]
    shares = signal.triples.shares()
    found = [signal.scatter.contrast(shares * (row - shares @ row)) for row in signs]
    return [estimate.value / estimate.u for estimate in found if estimate.u]
