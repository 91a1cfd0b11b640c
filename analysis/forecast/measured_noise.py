"""The noise that a stored campaign shows, in the terms of `[noise]`."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from bigg.analysis.budget.blinding import blinded, envelope_of
from bigg.analysis.diagnostics.stability import gravity_torques
from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.fits.outliers import readout_noise
from bigg.analysis.methods import ANALYSES, analyses_of
from bigg.analysis.methods.servo_noise import swing_noise_F_rad
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, revise
from bigg.core.errors import InputError

FEWEST_DIFFERENCES = 8
TWIN_KEYS = {
    "angle": "angle_noise",
    "torque": "torque_noise",
    "torque_walk": "torque_walk",
    "capacitance": "bridge_noise",
}
"""For each key of `[noise]`, the one of `[twin]` that means the same."""

_BRIEF_PERIODS = 1 / 12  # Over so short a time, the angle's noise outweighs the torque's.
_KEYS = ("noise.angle", "noise.torque", "noise.torque_walk")


def measure_noise(run: RunData, config: Config) -> dict[str, float]:
    """Return the keys of `[noise]` that `run` can tell. Without swings, capacitance is not one.

    Each method that has enough differences counts by their number.
    """
    config = revise(config, settings={"analysis.estimator": "balance"})
    if any(analysis.method.senses_stiffness for analysis in analyses_of(run)):
        raise InputError(
            f"Run {run.uid[:8]} timed the swing, which does not tell the kinds of noise apart; "
            "name a run in Cavendish or servo mode."
        )
    # The true scatter, beside the one that the analysis shows, would give the factor away.
    envelope, signals, causes = envelope_of(run, config), [], ""
    for analysis in analyses_of(run):
        try:
            signals.append(blinded(analysis.measure(run, config), envelope))
        except InputError as error:
            causes += f" {error}"
    signals = [signal for signal in signals if len(signal.differences) >= FEWEST_DIFFERENCES]
    if not signals:
        raise InputError(
            f"It takes {FEWEST_DIFFERENCES} torque differences, dwell by dwell, to measure the "
            f"noise, and run {run.uid[:8]} has fewer; name a longer run.{causes}"
        )
    squares = pd.DataFrame([_noise_of(replace(run, config=config), x) for x in signals]) ** 2
    counts = squares.notna().mul([len(signal.differences) for signal in signals], axis=0)
    return (((squares * counts).sum() / counts.sum()) ** 0.5).to_dict()


def steady_scatter_Nm(signal: Signal) -> float:
    """Return the scatter of the differences without the noise of the few gradient blocks."""
    if not (signal.gradients and signal.scatter):
        return signal.sd_Nm
    return abs(signal.value_Nm) * math.sqrt(signal.scatter.bands[0].mean())


def _noise_of(run: RunData, signal: Signal) -> dict[str, float]:
    """The scatter of the dwells, and the quicker one within them, part walk from white noise."""
    config = run.config
    stretches = gravity_torques(run, signal, settle_s=0.0)
    frame_s, tick_s = config.servo.frame_time, stretches.tick_s
    angle_rad = readout_noise(np.concatenate(stretches.angles_rad)) * math.sqrt(tick_s / frame_s)
    most, period = min(map(len, stretches.torques_Nm)), config.period_s / tick_s
    positions = signal.dwells["position"].to_numpy()[stretches.dwells]
    units = [revise(config, settings={key: float(key == one) for key in _KEYS}) for one in _KEYS]
    # A vibration raises the noise from tick to tick, but not that of means, which is what counts.
    brief = _kernel(period * _BRIEF_PERIODS, most)
    most_rad2 = _quick_variance(stretches.torques_Nm, positions, brief)
    most_rad2 /= kernel_variance_Nm2(brief, tick_s, units[0])
    found = {"angle": min(angle_rad, math.sqrt(most_rad2))}

    kernel = _kernel(period, most)
    quick = [kernel_variance_Nm2(kernel, tick_s, unit) for unit in units]
    slow = [_differences(signal, config).expected(unit)[0] ** 2 for unit in units]
    seen = [
        _quick_variance(stretches.torques_Nm, positions, kernel),
        steady_scatter_Nm(signal) ** 2,
    ]
    model = np.array([quick, slow])
    rest = np.maximum(seen - model[:, 0] * found["angle"] ** 2, 0)
    kinds = model[:, 1:] / slow[1:]

    def misfit_at(levels: Levels) -> float:
        variances = kinds @ (1, *levels)
        return misfit(np.sum(rest / variances), len(rest), np.log(variances).sum())

    # The dwells' scatter is what a forecast needs, so that alone sets the size of the mixture.
    shares = np.array([1, *fit_levels(misfit_at, 1)])
    white, walk = shares / shares.sum() * rest[1] / slow[1:]
    found |= {"torque": math.sqrt(white), "torque_walk": math.sqrt(walk)}
    if len(signal.swings):
        found["capacitance"] = _swing_scatter_F_rad(signal.swings) / swing_noise_F_rad(config)
    return found


def _kernel(ticks: float, most: int) -> np.ndarray:
    """Return weights that compare two neighbouring stretches of up to so many ticks each."""
    half = np.hanning(min(max(round(ticks), 3), most // 2))
    return np.concatenate([half, -half]) / half.sum()


def _quick_variance(
    torques_Nm: list[np.ndarray], positions: np.ndarray, kernel: np.ndarray
) -> float:
    """Return the variance of the kernel's output, less what repeats after every like move."""
    rows = [
        (position, place, piece @ kernel)
        for position, torque in zip(positions, torques_Nm, strict=True)
        for place, piece in enumerate(
            torque[: len(torque) - len(torque) % len(kernel)].reshape(-1, len(kernel))
        )
    ]
    table = pd.DataFrame(rows, columns=["position", "place", "value"])
    return _pooled_variance(table, ["position", "place"], "value")


def _differences(signal: Signal, config: Config) -> Differences:
    """Return the differences as the forecast forms them."""
    dwells = signal.dwells
    is_next = dwells["start_s"].diff() < 1.5 * dwells["start_s"].diff().median()
    return ANALYSES[signal.mode].expected_differences(config, dwells, is_next.to_numpy())


def _swing_scatter_F_rad(swings: pd.DataFrame) -> float:
    """Return the scatter within the blocks, or if they are too short to show it, the fits' own."""
    if len(swings) - swings.groupby(["pair", "block"]).ngroups < 20:
        return math.sqrt((swings["u_k_F_rad"] ** 2).mean())
    return math.sqrt(_pooled_variance(swings, ["pair", "block"], "k_F_rad"))


def _pooled_variance(table: pd.DataFrame, keys: list[str], column: str) -> float:
    groups = table.groupby(keys)[column]
    squares = ((table[column] - groups.transform("mean")) ** 2).sum()
    return float(squares / (len(table) - groups.ngroups))
