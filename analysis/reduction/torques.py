"""The terms of the equation of motion, averaged over one dwell.

N_gravity = I φ'' + (I ω0 / Q) φ' + κ φ − N_el, and every torque is positive counter-clockwise.
"""

import math

import numpy as np

from bigg.analysis.fits.sines import fit_oscillation
from bigg.analysis.fits.transient import slice_windows
from bigg.analysis.reduction.settling import mean_acceleration_rad_s2
from bigg.analysis.reduction.ticks import Piece, Ticks, Unusable
from bigg.core.config import Config
from bigg.core.streams import PAIRS, Flag

_ANGLE = ("angle_rad",)
_DRIVE = ("angle_rad", "v1_V", "v2_V", "alpha_rad")


def mean_squares_V2(v1_V: np.ndarray, v2_V: np.ndarray, alpha_rad: np.ndarray) -> np.ndarray:
    """Return ⟨ΔV²⟩ of pairs 12, 13 and 23, so that N_el = −½ Σ k ⟨ΔV²⟩.

    The contact potential is left out: it is constant, and cancels in every difference.
    """
    return np.array([v1_V**2 + v2_V**2 - 2 * v1_V * v2_V * np.cos(alpha_rad), v1_V**2, v2_V**2])


def balance_window(config: Config, ticks: int, tick_s: float) -> np.ndarray:
    """Return weights for all ticks but the outer two. Ramps keep the angle's noise out of φ''."""
    n = ticks - 2
    from_edge_s = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5) * tick_s
    ramp = np.minimum(from_edge_s / min(config.period_s / 4, n * tick_s / 2), 1)
    window = np.sin(math.pi / 2 * ramp) ** 2
    return window / window.sum()


def average_dwell(
    ticks: Ticks,
    start_s: float,
    end_s: float,
    mode: str,
    config: Config,
    gains: tuple[float, float] = (1.0, 1.0),
) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    """Return a dwell's time, span, and the means of φ, φ', φ'' and the squared voltages.

    For balance in servo mode, the same means over the slices of its transient come second.
    `gains` rescale the two voltages. Raises `Unusable`.
    """
    is_balance, is_servo = config.analysis.estimator == "balance", mode == "servo"
    if is_servo:
        flags = ticks.flags(start_s, end_s)
        if Flag.UNLOCKED in flags or Flag.SATURATED in flags:
            raise Unusable("lost lock" if Flag.UNLOCKED in flags else "saturated")
        if not is_balance:
            start_s += config.schedule.settle
            if start_s >= end_s:
                raise Unusable("no longer than schedule.settle")
    piece = ticks.piece(start_s, end_s, _DRIVE if is_servo else _ANGLE)
    n = len(piece.time_s)
    terms = _terms(piece, config, gains)
    means = {"time_s": piece.time_s.mean(), "span_s": n * piece.tick_s}
    slices: dict[str, np.ndarray] = {}
    if not is_servo:
        means |= _free_oscillation(piece, config)
    if is_balance:
        window = balance_window(config, n, piece.tick_s)
        means["span_s"] = piece.tick_s / (window @ window)
        means |= {name: window @ term for name, term in terms.items()}
        if is_servo:
            windows = slice_windows(config, n - 2, piece.tick_s)
            slices = {name: windows @ term for name, term in terms.items()}
    else:
        means = {name: term.mean() for name, term in terms.items()} | means
        if is_servo:
            means["missed_rad_s2"] = mean_acceleration_rad_s2(
                piece.columns["angle_rad"], piece.tick_s, config.period_s
            )
    return means, slices


def _terms(piece: Piece, config: Config, gains: tuple[float, float]) -> dict[str, np.ndarray]:
    """Return, tick by tick, all that is to be averaged. `moment` is ⟨ΔV²⟩ times the angle."""
    angle_rad, tick_s = piece.columns["angle_rad"], piece.tick_s
    if config.analysis.estimator == "balance":
        # The second difference of tick means weighs φ'' by a quadratic B-spline, three ticks wide.
        # These are the weights that give a held torque, and the angle, that same spline.
        held, smooth = np.array([1, 4, 1]) / 6, np.array([1, 10, 1]) / 12
        lag, bend = np.array([-0.5, 0, 0.5]) / tick_s, np.array([1, -2, 1]) / tick_s**2
    else:
        held = smooth = np.ones(1)
        lag = bend = np.zeros(1)
    twist_rad = angle_rad - angle_rad[0]
    terms = {
        "angle_rad": angle_rad[0] + np.convolve(twist_rad, smooth, "valid"),
        "rate_rad_s": -np.convolve(twist_rad, lag, "valid"),
        "acceleration_rad_s2": np.convolve(twist_rad, bend, "valid"),
    }
    if "v1_V" in piece.columns:
        v1_V, v2_V = gains[0] * piece.columns["v1_V"], gains[1] * piece.columns["v2_V"]
        squares = mean_squares_V2(v1_V, v2_V, piece.columns["alpha_rad"])
        held = held + config.analysis.drive_delay * lag
        for pair, square in zip(PAIRS, squares, strict=True):
            terms[f"square{pair}"] = np.convolve(square, held, "valid")
            terms[f"moment{pair}"] = np.convolve(square * angle_rad, held, "valid")
            terms[f"per_delay{pair}"] = np.convolve(square, lag, "valid")
    return terms


def _free_oscillation(piece: Piece, config: Config) -> dict[str, float]:
    if np.ptp(piece.time_s) < config.period_s:
        raise Unusable("shorter than one period")
    omega = 2 * math.pi * config.pendulum.frequency
    fit = fit_oscillation(piece.time_s, piece.columns["angle_rad"], omega, drift=True)
    return {
        "angle_rad": fit.centre,
        "amplitude_rad": fit.amplitude,
        "frequency_Hz": math.hypot(fit.omega_rad_s, fit.decay_per_s) / (2 * math.pi),  # Undamped.
        "residual_rad": fit.residual,
    }
