"""Correcting a run's angles by an error curve, and what its uncertainty then does to ΔN."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from GTC import value

from bigg.analysis.budget.ledger import Effect, Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.fits.transient import slice_windows
from bigg.analysis.linearity.curve import ErrorCurve, configured_curve
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.estimators import estimator_of
from bigg.analysis.reduction.gradients import MAIN_PAIRS
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.config.budget import Input
from bigg.core.config.certificates import ANGLE_CURVE
from bigg.core.doubts import Doubt
from bigg.core.methods import method_named

# Across a tick. At the top of its speed a swing crosses 23 µrad.
_POINTS = (np.arange(15) - 7) / 15
_OVERSHOOT = 0.02


def with_true_angles(run: RunData, config: Config) -> RunData:
    """Return the run with the configured curve taken out of each tick's mean angle."""
    if (curve := configured_curve(config.analysis.angle_curve)) is None or len(run.ticks) < 2:
        return run
    angle_rad, sweep_rad = sweeps(run.ticks)
    error_rad = sum(curve.at(angle_rad + point * sweep_rad) for point in _POINTS) / len(_POINTS)
    return replace(run, ticks=run.ticks.assign(angle_rad=angle_rad - error_rad))


def curve_effect(measurement: Measurement) -> Iterator[Effect]:
    """Yield the budget line of the curve that the measurement's angles were corrected by."""
    config, signal = measurement.config, measurement.signal
    curve = None if config.masses.sources_removed else configured_curve(config.analysis.angle_curve)
    if curve is None:
        return
    per_rad = _sensitivities_Nm_rad(measurement) / signal.value_Nm
    weights = curve_weights(curve, *sweeps(measurement.run.ticks), per_rad)
    if lender := measurement.run.lender:
        per_rad = gradient_sensitivities_per_rad(lender, signal.borrowed_swings)
        share = signal.electric_Nm / signal.value_Nm
        weights += share * curve_weights(curve, *sweeps(lender.ticks), per_rad)
    entry = Input(u=curve_u(curve, weights), source=curve.source)
    ids = [each.certificate.id for each in measurement.calibrations.shares.get(ANGLE_CURVE, ())]
    name = curve_line(signal.mode, *ids)
    factor = 1 + measurement.ledger.systematic(name, entry)
    yield replace(Effect.of_result(name, factor), included=float(weights[:-2] @ curve.error_rad))
    yield from nonlinearity_taken_back(measurement)


def nonlinearity_taken_back(measurement: Measurement) -> Iterator[Effect]:
    """Undo budget.angle_nonlinearity, which a curve may hold already."""
    if stated := _nonlinearity(measurement):
        name = "non-linearity within the curve"
        entry = Input(value=stated, u=abs(stated), source="the whole of budget.angle_nonlinearity")
        yield Effect.of_angle(name, 1 + measurement.ledger.systematic(name, entry))


def curve_weights(
    curve: ErrorCurve, angle_rad: np.ndarray, sweep_rad: np.ndarray, per_rad: np.ndarray
) -> np.ndarray:
    """Return the weights in Σ `per_rad` × error: of each row, and of what lies beyond each end."""
    used = (per_rad != 0) & np.isfinite(angle_rad)
    angle_rad, sweep_rad, per_rad = angle_rad[used], sweep_rad[used], per_rad[used]
    weights = np.mean([curve.row_weights(angle_rad + p * sweep_rad, per_rad) for p in _POINTS], 0)
    ends = angle_rad < curve.reading_rad[0], angle_rad > curve.reading_rad[-1]
    return np.r_[weights, [per_rad[end].sum() for end in ends]]


def curve_u(curve: ErrorCurve, weights: np.ndarray) -> float:
    """Return the uncertainty of a sum with these `curve_weights`."""
    # Beyond each end the error is unknown, and taken to differ from the last row as two rows do.
    beyond = math.sqrt(2) * curve.error_rad.std() * weights[-2:]
    return math.hypot(curve.u_of(weights[:-2]), *beyond)


def curve_doubts(measurement: Measurement) -> Iterator[Doubt]:
    if (curve := configured_curve(measurement.config.analysis.angle_curve)) is None:
        return
    used = _sensitivities_Nm_rad(measurement) != 0
    low_rad, high_rad = measurement.run.ticks["angle_rad"][used].quantile([1e-3, 1 - 1e-3])
    first_rad, last_rad = curve.reading_rad[[0, -1]]
    if max(first_rad - low_rad, high_rad - last_rad) > _OVERSHOOT * curve.span_rad:
        yield Doubt(
            "curve_range",
            f"The angle curve covers {first_rad:.3g} to {last_rad:.3g} rad, but G rests on angles "
            f"from {low_rad:.3g} to {high_rad:.3g} rad. Beyond it the error is a guess.",
            "Measure the curve over all of them.",
        )
    if curve.correlation_length_rad is None and curve.u_rad.any():
        yield Doubt(
            "curve_correlation",
            "The angle curve's rows are taken to be correlated in the way that is worst for G, "
            "which may overstate its uncertainty many times.",
            "Set analysis.angle_curve.correlation_length, which `bigg linearity` prints.",
        )
    if _nonlinearity(measurement):
        yield Doubt(
            "nonlinearity_twice",
            "The angle curve may already hold the error in budget.angle_nonlinearity, so that "
            "value is taken back, and counts only as an uncertainty.",
            "Set its value to 0. Enter a non-linearity of the strip as one of the [[effects]].",
        )


def curve_line(mode: str, *certificates: str) -> str:
    """Return the name of the curve's line in the budget, given the id of any certificate."""
    return " ".join(["angle curve", *certificates, f"({mode})"])


def _nonlinearity(measurement: Measurement) -> float:
    """Return the value of budget.angle_nonlinearity by which this method corrects its angles."""
    if not method_named(measurement.signal.mode).swings_freely:
        return 0.0
    return float(value(replace(measurement, ledger=Ledger()).input("budget.angle_nonlinearity")))


def sweeps(ticks: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Return each tick's mean angle, and how far the pendulum turned during it."""
    time_s, angle_rad = (ticks[name].to_numpy(float) for name in ("time_s", "angle_rad"))
    with np.errstate(divide="ignore", invalid="ignore"):
        rate_rad_s = np.gradient(angle_rad) / np.gradient(time_s)
    return angle_rad, np.where(np.isfinite(rate_rad_s), rate_rad_s, 0) * np.median(np.diff(time_s))


def _sensitivities_Nm_rad(measurement: Measurement) -> np.ndarray:
    """Return, for each tick, by how much ΔN grows if its error is found to be one radian larger."""
    run, config, signal = measurement.run, measurement.config, measurement.signal
    time_s = run.ticks["time_s"].to_numpy(float)
    per_rad, tick_s = np.zeros(len(time_s)), float(np.median(np.diff(time_s)))

    # A dwell's torque has κ φ + I φ'', averaged over the estimator's window.
    inertia, estimator = mass_model(config).inertia_kg_m2, estimator_of(config)
    skipped_s = estimator.skipped_s(config, method_named(signal.mode))
    for dwell in signal.dwells.to_dict("records"):
        start_s, end_s = dwell["start_s"] + skipped_s, dwell["end_s"]
        first, last = np.searchsorted(time_s, (start_s + tick_s / 2, end_s - tick_s / 2))
        if last - first < 3:  # A record that is fitted whole may have so few readings in a dwell.
            continue
        window = dwell["weight"] * estimator.window(config, last - first, tick_s)
        if (weights := signal.slice_weights.get(dwell["number"])) is not None:
            slices = slice_windows(config, len(window), tick_s)[: len(weights)]
            window += weights[: len(slices)] @ slices
        per_rad[first:last] -= inertia * estimator.angle_weights(config, window, tick_s)
    return per_rad + signal.electric_Nm * gradient_sensitivities_per_rad(run, signal.swings)


def gradient_sensitivities_per_rad(run: RunData, swings: pd.DataFrame) -> np.ndarray:
    """Return the same for the gradients, relative. Each is a capacitance over an amplitude."""
    time_s, angle_rad = (run.ticks[name].to_numpy(float) for name in ("time_s", "angle_rad"))
    per_rad = np.zeros(len(time_s))
    if len(swings):
        numbers = swings["swing"][swings["pair"].isin(MAIN_PAIRS)]
        spans_s = run.bridge.groupby("swing")["time_s"].agg(["min", "max"]).loc[numbers]
        for first, last in np.searchsorted(time_s, spans_s.to_numpy()):
            twist_rad = np.nan_to_num(angle_rad[first:last] - np.nanmean(angle_rad[first:last]))
            per_rad[first:last] += twist_rad / (twist_rad @ twist_rad) / len(numbers)
    return per_rad
