"""Other analyses that could be defended, and how far each moves G."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bigg.analysis.budget.blinding import blinded
from bigg.analysis.budget.decomposition import Decomposition, weighted
from bigg.analysis.budget.evaluation import WITHIN_DWELL
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.crosscheck.check import Check
from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.dwells import FEWEST_FOR_SCATTER
from bigg.analysis.reduction.estimators import ESTIMATORS, estimator_of
from bigg.analysis.reduction.regression import regress
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import revise
from bigg.core.errors import InputError

_LATER = 1 / 3  # Of the time that the estimator uses.
_STRICTER = 2 / 3
_STRICTEST_SIGMA = 3.0
_NO_LIMIT_SIGMA = 1e9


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
