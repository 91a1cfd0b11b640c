"""The questions to the data: parts of a campaign, and other analyses, that must give the same G."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.linalg import hadamard
from scipy.special import stdtr

from bigg.analysis.budget.blinding import blinded
from bigg.analysis.budget.decomposition import Decomposition, weighted
from bigg.analysis.budget.evaluation import WITHIN_DWELL
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.dwells import FEWEST_FOR_SCATTER
from bigg.analysis.reduction.estimators import ESTIMATORS, estimator_of
from bigg.analysis.reduction.gradients import MAIN_PAIRS
from bigg.analysis.reduction.regression import regress
from bigg.analysis.reduction.run_data import start_utc_s
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.slices import SMALLEST_CHANGE
from bigg.core.config import revise
from bigg.core.errors import InputError
from bigg.core.times import DAY_S

_FEWEST = 3  # Differences or swings, in each part.
_MOST_PATTERNS = 32
_CLEAR = 10.0  # Times an amplitude's noise. Equal swings seem to differ by 1.6 times that.
_LATER = 1 / 3  # Of the time that the estimator uses.
_STRICTER = 2 / 3
_STRICTEST_SIGMA = 3.0
_NO_LIMIT_SIGMA = 1e9


@dataclass(frozen=True)
class Check:
    """A relative change of G that should be 0. For a split, it is one part less the other."""

    name: str
    mode: str
    question: str
    value: float
    u: float
    dof: float
    is_variant: bool = False
    """Whether it compares another analysis with the reported one."""
    seen: bool = False

    @property
    def chance(self) -> float:
        """That noise alone gives so large a value."""
        if not (self.u and abs(self.value) > SMALLEST_CHANGE):
            return 1.0
        return float(2 * stdtr(self.dof, -abs(self.value) / self.u))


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
    hour = (local_s + time_s) % DAY_S / 3600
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


def measured_again(measurement: Measurement) -> Measurement:
    """Return it with the signal that its run and its settings now give, cuts included."""
    signal = ANALYSES[measurement.signal.mode].measure(measurement.run, measurement.config)
    return replace(measurement, signal=blinded(signal, measurement.envelope))


def variants(
    measurement: Measurement, G: Decomposition, G_of: Callable[[Measurement], Decomposition]
) -> Iterator[Check]:
    """Yield each variant that the data allow. `G` is the reported one."""
    signal = measurement.signal
    if signal.scatter is None:
        return
    for name, question, changed in _variants(measurement):
        with suppress(InputError):
            other = measured_again(changed)
            if other.signal.scatter is not None:
                change, u, dof = _change(signal, G, other.signal, G_of(other))
                yield Check(name, signal.mode, question, change, u, dof, is_variant=True)
    yield from _drift_order(signal)


def _variants(measurement: Measurement) -> Iterator[tuple[str, str, Measurement]]:
    config, analysis = measurement.config, measurement.config.analysis

    def with_settings(**settings: object) -> Measurement:
        return replace(measurement, config=revise(config, settings={"analysis": settings}))

    if not measurement.method.senses_stiffness:  # A frequency is fitted, whatever the estimator.
        for name in ESTIMATORS.keys() - {analysis.estimator}:
            yield "estimator", f"the {name} estimator", with_settings(estimator=name)
    if len(measurement.run.ticks):
        yield "settle", *_starting_later(measurement)
    limit = max(_STRICTER * analysis.outlier_sigma, _STRICTEST_SIGMA)
    yield "outlier_limit", f"outliers from {limit:.2g} σ on", with_settings(outlier_sigma=limit)
    uncut = with_settings(outlier_sigma=_NO_LIMIT_SIGMA, exclude=[], exclude_swings=[])
    yield "cuts", "no cuts", uncut


def _starting_later(measurement: Measurement) -> tuple[str, Measurement]:
    run, config, dwells = measurement.run, measurement.config, measurement.signal.dwells
    skipped_s = estimator_of(config).skipped_s(config, measurement.method)
    more_s = _LATER * ((dwells["end_s"] - dwells["start_s"]).median() - skipped_s)
    question = f"{(skipped_s + more_s) / 60:.1f} min to settle"
    if skipped_s:
        config = revise(config, settings={"schedule.settle": skipped_s + more_s})
        return question, replace(measurement, config=config)
    start_s = np.minimum(run.dwells["start_s"] + more_s, run.dwells["end_s"])
    later = replace(run, dwells=run.dwells.assign(start_s=start_s))
    return question, replace(measurement, run=later)


def _change(
    first: Signal, first_G: Decomposition, second: Signal, second_G: Decomposition
) -> tuple[float, float, float]:
    """Return the relative change of G, with an uncertainty in which shared noise has cancelled."""
    common = _numbers(first).isin(_numbers(second)), _numbers(second).isin(_numbers(first))
    if common[0].sum() < FEWEST_FOR_SCATTER:
        raise InputError("The two analyses have too few dwells in common.")
    torques_Nm = [signal.dwells.set_index("number")["torque_Nm"] for signal in (first, second)]
    moved_Nm = (torques_Nm[1] - torques_Nm[0]).reindex(torques_Nm[0].index).fillna(0.0)
    dwells, weights = first.triples.dwells[common[0]], first.triples.weights[common[0]]
    shared = replace(first.triples, dwells=dwells, weights=weights, precision=None)
    fit = regress(shared, moved_Nm.to_numpy(), {})
    variance = (fit.u_mean_Nm / first.value_Nm) ** 2
    variance += _variance_of_cut(first, ~common[0]) + _variance_of_cut(second, ~common[1])
    # Gradients and period: one analysis has all the data of the other, so the variances subtract.
    for name in ("u_gradients_Nm", "u_period_Nm"):
        variance += abs(getattr(first, name) ** 2 - getattr(second, name) ** 2) / first.value_Nm**2
    apart = weighted([second_G, first_G], [1 / first_G.value, -1 / first_G.value])
    variance += sum(
        part**2
        for error, part in apart.components.items()
        if not (error.statistical or error.line == WITHIN_DWELL)
    )
    return apart.value, math.sqrt(variance), fit.dof


def _numbers(signal: Signal) -> pd.Index:
    """Return the number of the middle dwell of each difference."""
    return pd.Index(signal.dwells["number"].to_numpy()[signal.triples.dwells[:, 1]])


def _variance_of_cut(signal: Signal, is_own: np.ndarray) -> float:
    """Return the variance that the differences which only this analysis has may add to it.

    They were chosen for being far out, so each dwell's pull is its own measure. Only many cuts
    that lean the same way can then stand out.
    """
    assert signal.scatter is not None
    pulls = (signal.triples.shares() * signal.scatter.residuals)[is_own]
    numbers = _numbers(signal)[is_own].to_numpy()
    stretch = np.cumsum(np.diff(numbers, prepend=-1) > 1)
    place = pd.Series(numbers).groupby(stretch).cumcount()
    return float(np.sum(pd.Series(pulls).groupby([stretch, place // 3]).sum() ** 2))


def _drift_order(signal: Signal) -> Iterator[Check]:
    """The mean of two neighbouring differences cancels a drift of second order too."""
    assert signal.scatter is not None
    shares = signal.triples.shares()
    pairs = (np.diff(signal.triples.dwells[:, 1]) == 1) * (shares[1:] + shares[:-1])
    if pairs.any():
        quadratic = np.convolve(pairs, [0.5, 0.5]) / pairs.sum()
        found, question = signal.scatter.contrast(quadratic - shares), "a drift of second order"
        yield Check("drift_order", signal.mode, question, found.value, found.u, signal.dof, True)
