"""The terms of the equation of motion, averaged over one dwell.

N_gravity = I φ'' + (I ω0 / Q) φ' + κ φ − N_el, and every torque is positive counter-clockwise.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.fits.transient import slice_windows
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.gradients import Gradient
from bigg.analysis.reduction.ticks import Piece
from bigg.core.config import Config
from bigg.core.streams import PAIRS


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


def average_piece(
    piece: Piece, config: Config, gains: tuple[float, float] = (1.0, 1.0)
) -> dict[str, Any]:
    """Return a dwell's time, span, and the means of φ, φ', φ'' and the squared voltages.

    For balance with voltages, `slices` has the same means over the slices of the transient.
    `gains` rescale the two voltages.
    """
    n, terms = len(piece.time_s), _terms(piece, config, gains)
    means = {"time_s": piece.time_s.mean(), "span_s": n * piece.tick_s}
    if config.analysis.estimator == "mean":
        return means | {name: term.mean() for name, term in terms.items()}
    window = balance_window(config, n, piece.tick_s)
    means["span_s"] = piece.tick_s / (window @ window)
    if "v1_V" in piece.columns:
        windows = slice_windows(config, n - 2, piece.tick_s)
        means["slices"] = {name: windows @ term for name, term in terms.items()}
        means["slices"]["middle_s"] = windows @ piece.time_s[1:-1]
    return means | {name: window @ term for name, term in terms.items()}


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


@dataclass(frozen=True)
class EquationOfMotion:
    """The equation of motion, applied to a table of the means that `average_piece` gives.

    −N_el = ½ Σ k(t, φ) ⟨ΔV²⟩, in which k(t, φ) = k(t) − curvature × (φ − held angle).
    """

    gradients: dict[int, Gradient]
    held_rad: float
    omega_rad_s: float
    config: Config

    def per_k(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {pair: means[f"square{pair}"].to_numpy() / 2 for pair in self.gradients}

    def per_curvature(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {
            pair: per_k * self.held_rad - means[f"moment{pair}"].to_numpy() / 2
            for pair, per_k in self.per_k(means).items()
        }

    def terms(self, means: pd.DataFrame) -> pd.DataFrame:
        """Return −N_el, κ φ and I φ'' with the damping, in N m; and d(−N_el) / d(drive delay)."""
        per_k, per_curvature = self.per_k(means), self.per_curvature(means)
        electric, per_delay = np.zeros((2, len(means)))
        for pair, gradient in self.gradients.items():
            k = gradient.at(means["time_s"].to_numpy())
            electric += k * per_k[pair] + gradient.curvature_F_rad2 * per_curvature[pair]
            per_delay += k * means[f"per_delay{pair}"].to_numpy() / 2
        inertia, omega = mass_model(self.config).inertia_kg_m2, self.omega_rad_s
        damping = omega / self.config.pendulum.q * means["rate_rad_s"]
        return pd.DataFrame(
            {
                "electric": electric,
                "spring": inertia * omega**2 * (means["angle_rad"] - self.held_rad),
                "inertial": inertia * (means["acceleration_rad_s2"] + damping),
                "per_delay": per_delay,
            }
        )
