"""Numbers that show whether a campaign behaved. Take each `Signal` from `Result.signals`.

Those carry the blinding factor, and so do the torques here.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial.polynomial import polyfit, polyval

from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.channels import during_dwells
from bigg.analysis.reduction.estimators import mean_squares_V2
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.core.config import Config
from bigg.core.methods import at_first_position, method_named
from bigg.core.streams import PAIRS

__all__ = ["allan_deviation", "gradients_against_time", "spectra", "torque_against"]

_KT_J = 1.380649e-23 * 293.15
_SHORTEST = 16  # Samples in a stretch that is worth a spectrum.


def allan_deviation(signal: Signal) -> pd.DataFrame:
    """Return the overlapping Allan deviation of ΔN: tau_s, deviation_Nm, u_Nm.

    It takes one difference for each cycle of two dwells, since neighbours share most of their
    data, and closes the gaps between them. There are no rows for fewer than four cycles.

    Parameters
    ----------
    signal
        One method's, from `Result.signals`.

    Examples
    --------
    >>> from bigg import analyze
    >>> from bigg.study.simulate import simulate
    >>> run = simulate(mode="cavendish", duration="6h")
    >>> signal = analyze(run).signals["cavendish"]
    >>> f"{allan_deviation(signal)['tau_s'][0] / 3600:.0f} h"  # Two dwells.
    '1 h'
    """
    cycles_Nm = signal.differences["difference_Nm"].to_numpy()[::2]
    columns = ["tau_s", "deviation_Nm", "u_Nm"]
    if cycles_Nm.size < 4:
        return pd.DataFrame(columns=columns, dtype=float)
    cycle_s = 2 * np.median(np.diff(signal.dwells["start_s"]))
    counts = 2 ** np.arange(int(math.log2(cycles_Nm.size / 3)) + 1)
    sums_Nm = np.cumsum([0, *(cycles_Nm - cycles_Nm.mean())])
    # Each change from the mean of n cycles to the mean of the next n.
    changes_Nm = [(sums_Nm[2 * n :] - 2 * sums_Nm[n:-n] + sums_Nm[: -2 * n]) / n for n in counts]
    deviation_Nm = np.sqrt([np.mean(each**2) / 2 for each in changes_Nm])
    u_Nm = deviation_Nm / np.sqrt(2 * (cycles_Nm.size / counts - 1))  # Of independent averages.
    return pd.DataFrame(dict(zip(columns, (counts * cycle_s, deviation_Nm, u_Nm), strict=True)))


def amplitude_density(stretches: Iterable[np.ndarray], interval_s: float) -> pd.DataFrame:
    """Return the one-sided amplitude spectral density: frequency_Hz, density (per √Hz).

    Each stretch is evenly sampled. Those without a gap and of about the usual length are cut to
    one length, freed of a straight line, Hann-windowed, and averaged in power.
    """
    from scipy.signal import get_window, periodogram  # Takes a second, and a run needs none of it.

    whole = [each for each in stretches if each.size >= _SHORTEST and np.isfinite(each).all()]
    if not whole:
        return pd.DataFrame(columns=["frequency_Hz", "density"], dtype=float)
    usual = np.median([each.size for each in whole])
    whole = [each for each in whole if each.size >= 0.9 * usual]
    size = min(each.size for each in whole)
    rows = np.array([each[-size:] for each in whole])
    # The line is fitted under the window too. An unweighted one would follow the noise at the two
    # ends, which in φ'' is large, and leak it into the lowest frequencies.
    x, window = np.linspace(-1, 1, size), get_window("hann", size)
    lines = polyval(x, polyfit(x, rows.T, 1, w=np.sqrt(window)))
    frequency_Hz, power = periodogram(rows - lines, 1 / interval_s, window, detrend=False)
    # The detrending eats into the first bin, and the last has no negative twin.
    return pd.DataFrame({"frequency_Hz": frequency_Hz, "density": power.mean(0) ** 0.5})[2:-1]


def free_torque_Nm(
    angle_rad: np.ndarray, interval_s: float, inertia_kg_m2: float, frequency_Hz: float
) -> np.ndarray:
    """Return I φ'' + κ φ at all but the first and last angle. A free swing drops out exactly."""
    omega = 2 * math.pi * frequency_Hz
    cosine = math.cos(omega * interval_s)
    forced_rad = (angle_rad[2:] - 2 * cosine * angle_rad[1:-1] + angle_rad[:-2]) / (2 - 2 * cosine)
    return inertia_kg_m2 * omega**2 * forced_rad


@dataclass(frozen=True, eq=False)
class Stretches:
    """Angle and torque, tick by tick, in each dwell that has no gap."""

    tick_s: float
    dwells: list[int]
    """Their places in `Signal.dwells`."""
    angles_rad: list[np.ndarray]
    torques_Nm: list[np.ndarray]


def gravity_torques(run: RunData, signal: Signal, settle_s: float) -> Stretches:
    """Return the outside torque about its mean in each dwell, from `settle_s` or its middle on.

    That is all that acts on the pendulum but the servo, and at high frequencies the
    autocollimator's noise. With the mean gone, it tells nothing of G.
    """
    config, ticks = run.config, run.ticks
    time_s, angle_rad = ticks["time_s"].to_numpy(), ticks["angle_rad"].to_numpy()
    start_s, end_s = signal.dwells["start_s"].to_numpy(), signal.dwells["end_s"].to_numpy()
    start_s = np.minimum(start_s + settle_s, (start_s + end_s) / 2)
    tick_s = float(np.median(np.diff(time_s)))
    fitted = signal.frequency_Hz
    frequency_Hz = fitted.value if fitted else config.pendulum.frequency
    inertia = mass_model(config).inertia_kg_m2
    friction = inertia * math.tau * frequency_Hz / config.pendulum.q
    electric_Nm = 0 * time_s
    if signal.gradients:
        squares = mean_squares_V2(*(ticks[key].to_numpy() for key in ("v1_V", "v2_V", "alpha_rad")))
        electric_Nm = -np.array([signal.gradients[f"k{x}"].value for x in PAIRS]) @ squares / 2

    found = Stretches(tick_s, [], [], [])
    for i, bounds in enumerate(np.searchsorted(time_s, [start_s + tick_s, end_s - tick_s]).T):
        span = slice(*bounds)
        held_Nm = electric_Nm[span]
        torque_Nm = free_torque_Nm(angle_rad[span], tick_s, inertia, frequency_Hz)
        torque_Nm += friction * (angle_rad[span][2:] - angle_rad[span][:-2]) / (2 * tick_s)
        torque_Nm -= (held_Nm[:-2] + 4 * held_Nm[1:-1] + held_Nm[2:]) / 6
        if np.isfinite(torque_Nm).all() and np.all(np.diff(time_s[span]) < 1.5 * tick_s):
            found.dwells.append(i)
            found.angles_rad.append(angle_rad[span][1:-1])
            found.torques_Nm.append(torque_Nm - torque_Nm.mean())
    return found


def spectra(run: RunData, signal: Signal) -> pd.DataFrame:
    """Return amplitude densities in the dwells used: frequency_Hz, angle_rad_rtHz, torque_Nm_rtHz.

    The torque is that of `gravity_torques`. Servo dwells count from `schedule.settle` on.

    Parameters
    ----------
    run
        From `load_run`.
    signal
        One method's, from `Result.signals`.

    Examples
    --------
    >>> from bigg import analyze
    >>> from bigg.study.simulate import simulate
    >>> run = simulate(mode="cavendish", duration="6h")
    >>> signal = analyze(run).signals["cavendish"]
    >>> table = spectra(run, signal)
    >>> f"{table['frequency_Hz'][table['angle_rad_rtHz'].idxmax()] * 1e3:.0f} mHz"  # The resonance.
    '8 mHz'
    """
    settle_s = run.config.schedule.settle if method_named(signal.mode).is_locked else 0.0
    found = gravity_torques(run, signal, settle_s)
    angle = amplitude_density(found.angles_rad, found.tick_s)
    torque = amplitude_density(found.torques_Nm, found.tick_s)
    table = angle.rename(columns={"density": "angle_rad_rtHz"})
    return table.assign(torque_Nm_rtHz=torque["density"]).reset_index(drop=True)


def thermal_torque_Nm_rtHz(config: Config, frequency_Hz: np.ndarray) -> np.ndarray:
    """Return the least torque noise of a strip at room temperature whose own loss is 1 / Q."""
    stiffness = mass_model(config).inertia_kg_m2 * (math.tau / config.period_s) ** 2
    return np.sqrt(4 * _KT_J * stiffness / (config.pendulum.q * math.tau * frequency_Hz))


def gradients_against_time(signal: Signal) -> pd.DataFrame:
    """Return each pair's mean in each gradient block: pair, block, time_s, k_F_rad, u_F_rad, n.

    Parameters
    ----------
    signal
        One method's, from `Result.signals`.

    Examples
    --------
    >>> from bigg import analyze, load_config
    >>> from bigg.study.simulate import simulate
    >>> run = simulate(load_config(settings={"schedule.swings": 1}), duration="3h")
    >>> table = gradients_against_time(analyze(run).signals["servo"])
    >>> (table.query("pair == 13")["k_F_rad"] * 1e12).round(1).tolist()  # Two blocks, pF/rad.
    [-54.2, -54.2]
    """
    if signal.swings.empty:
        return pd.DataFrame(columns=["pair", "block", "time_s", "k_F_rad", "u_F_rad", "n"])
    swings = signal.swings.assign(variance=signal.swings["u_k_F_rad"] ** 2)
    table = swings.groupby(["pair", "block"], as_index=False).agg(
        time_s=("time_s", "mean"),
        k_F_rad=("k_F_rad", "mean"),
        u_F_rad=("variance", "sum"),
        n=("k_F_rad", "size"),
    )
    return table.assign(u_F_rad=table["u_F_rad"] ** 0.5 / table["n"])


@dataclass(frozen=True, eq=False)
class Dependence:
    """How the torque follows one column of the environment."""

    dwells: pd.DataFrame
    """time_s, that column, and zero_Nm: the dwell's torque less its half of ΔN, about its mean."""
    differences: pd.DataFrame
    """time_s, that column, difference_Nm."""
    slope: Estimate | None
    """dΔN / d(column); None if the column hardly varied, or there are fewer than four cycles."""


def zeros_Nm(signal: Signal) -> pd.Series:
    """Return each dwell's torque less its half of ΔN, about the mean."""
    half = np.where(at_first_position(signal.dwells), 0.5, -0.5)
    zero_Nm = signal.dwells["torque_Nm"] - half * signal.value_Nm
    return zero_Nm - zero_Nm.mean()


def torque_against(run: RunData, signal: Signal, column: str = "room_K") -> Dependence:
    """Return the torque against disc_K, carousel_K, room_K or pressure_Pa, if it was recorded.

    Parameters
    ----------
    run
        From `load_run`.
    signal
        One method's, from `Result.signals`.
    column
        Of the environment. The slope is in N m for one of its units.

    Examples
    --------
    >>> from bigg import analyze
    >>> from bigg.study.simulate import simulate
    >>> run = simulate(mode="cavendish", duration="6h")
    >>> signal = analyze(run).signals["cavendish"]
    >>> list(torque_against(run, signal, "room_K").differences)
    ['time_s', 'room_K', 'difference_Nm']
    """
    used = signal.dwells
    values = during_dwells(run.environment, column, used)
    dwells = used[["time_s"]].assign(**{column: values}, zero_Nm=zeros_Nm(signal)).dropna()
    at_differences = np.interp(signal.differences["time_s"], used["time_s"], values)
    differences = signal.differences.assign(**{column: at_differences})
    differences = differences[["time_s", column, "difference_Nm"]].dropna()

    x, y = differences[[column, "difference_Nm"]].to_numpy()[::2].T  # Nearly independent.
    if x.size < 4 or np.ptp(x) <= 1e-9 * np.abs(x).max():
        return Dependence(dwells, differences, None)
    (slope, _), covariance = np.polyfit(x - x.mean(), y, 1, cov=True)
    return Dependence(dwells, differences, Estimate(float(slope), math.sqrt(covariance[0, 0])))
