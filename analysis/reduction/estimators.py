"""The estimators, one object each: how the ticks of a dwell are averaged to one torque.

A new estimator is a name in `analysis.estimator`, and an `Estimator` that is listed here.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from bigg.analysis.fits.transient import CLEAREST, FEWEST_SLICES, slice_windows
from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.settling import (
    SETTLED_PERIODS,
    foreseen_error,
    mean_acceleration_rad_s2,
    periodic_response,
)
from bigg.analysis.reduction.ticks import Piece
from bigg.core.config import Config
from bigg.core.methods import Method
from bigg.core.streams import PAIRS

Terms = dict[str, np.ndarray]

_CLOSE_CALL = 1.1  # So near its limit a fit may be taken or not; the noisier case is foreseen.


def mean_squares_V2(v1_V: np.ndarray, v2_V: np.ndarray, alpha_rad: np.ndarray) -> np.ndarray:
    """Return ⟨ΔV²⟩ of pairs 12, 13 and 23, so that N_el = −½ Σ k ⟨ΔV²⟩.

    The contact potential is left out: it is constant, and cancels in every difference.
    """
    return np.array([v1_V**2 + v2_V**2 - 2 * v1_V * v2_V * np.cos(alpha_rad), v1_V**2, v2_V**2])


class Estimator(ABC):
    """One way to average the equation of motion over a dwell, and the noise that it leaves."""

    name: ClassVar[str]
    cancels_swing: ClassVar[bool]
    """Whether a free swing drops out of its average, as it does if that has I φ''."""
    # The weights of neighbouring ticks in the drive, and in the angle's two derivatives.
    _held: ClassVar[np.ndarray]
    _slope: ClassVar[np.ndarray]
    _bend: ClassVar[np.ndarray]

    @abstractmethod
    def window(self, config: Config, ticks: int, tick_s: float) -> np.ndarray:
        """Return the weights with which the terms of so many ticks are averaged."""

    @abstractmethod
    def transient(self, piece: Piece, terms: Terms, config: Config) -> dict[str, Any]:
        """Return what it takes of a servo dwell's `terms` to allow for the loop's transient."""

    @abstractmethod
    def expected_transient(self, config: Config, dwells: int) -> dict[str, Any]:
        """Return the fields of a servo's `Signal` that the loop's linear model foresees."""

    def _smooth(self, phase_rad: float) -> np.ndarray:
        """Return those in the angle itself, if a free swing gains this phase in a tick."""
        return np.ones(1)

    def angle_noise_gain(self, config: Config, span_s: float) -> float:
        """Return the variance that the angle's noise gives a torque, over that in κ φ alone."""
        return 1.0

    def skipped_s(self, config: Config, method: Method) -> float:
        """Return how much of the start of a dwell is not used."""
        is_waiting = method.is_locked and config.analysis.waits_to_settle
        return config.schedule.settle if is_waiting else 0.0

    def span_s(self, config: Config, ticks: int, tick_s: float) -> float:
        """Return the length of a plain mean that would leave as much of white noise."""
        window = self.window(config, ticks, tick_s)
        return tick_s / (window @ window)

    def average(self, piece: Piece, config: Config) -> dict[str, Any]:
        """Return a dwell's time, span, and the means of φ, φ', φ'' and the squared voltages."""
        window = self.window(config, len(piece.time_s), piece.tick_s)
        terms = self.terms(piece, config)
        means = {name: window @ term for name, term in terms.items()}
        means |= {"time_s": piece.time_s.mean(), "span_s": piece.tick_s / (window @ window)}
        return means | self.transient(piece, terms, config) if "v1_V" in piece.columns else means

    def angle_weights(self, config: Config, window: np.ndarray, tick_s: float) -> np.ndarray:
        """Return each tick's angle's weight in ω² φ + φ'', if that is averaged over `window`."""
        spring = (math.tau / config.period_s) ** 2 * np.pad(window, len(self._bend) // 2)
        return spring + np.convolve(window, self._bend) / tick_s**2

    def terms(self, piece: Piece, config: Config) -> Terms:
        """Return, tick by tick, all that is to be averaged. `moment` is ⟨ΔV²⟩ times the angle."""
        angle_rad, slope = piece.columns["angle_rad"], self._slope / piece.tick_s
        twist_rad = angle_rad - angle_rad[0]
        smooth = self._smooth(math.tau * piece.tick_s / config.period_s)
        terms = {
            "angle_rad": angle_rad[0] + np.convolve(twist_rad, smooth, "valid"),
            "rate_rad_s": -np.convolve(twist_rad, slope, "valid"),
            "acceleration_rad_s2": np.convolve(twist_rad, self._bend / piece.tick_s**2, "valid"),
        }
        if "v1_V" in piece.columns:
            squares = mean_squares_V2(*(piece.columns[x] for x in ("v1_V", "v2_V", "alpha_rad")))
            held = self._held + config.analysis.drive_delay * slope
            for pair, square in zip(PAIRS, squares, strict=True):
                terms[f"square{pair}"] = np.convolve(square, held, "valid")
                terms[f"moment{pair}"] = np.convolve(square * angle_rad, held, "valid")
                terms[f"per_delay{pair}"] = np.convolve(square, slope, "valid")
        return terms


class Mean(Estimator):
    """The published one: the plain mean of κ φ − N_el, once the servo has settled."""

    name = "mean"
    cancels_swing = False
    _held = np.ones(1)
    _slope = _bend = np.zeros(1)

    def window(self, config: Config, ticks: int, tick_s: float) -> np.ndarray:
        return np.full(ticks, 1 / ticks)

    def transient(self, piece: Piece, terms: Terms, config: Config) -> dict[str, Any]:
        angle_rad = piece.columns["angle_rad"]
        return {"missed_rad_s2": mean_acceleration_rad_s2(angle_rad, piece.tick_s, config.period_s)}

    def expected_transient(self, config: Config, dwells: int) -> dict[str, Any]:
        return {"settling_error": foreseen_error(config, config.schedule.settle)}


class Balance(Estimator):
    """The whole equation of motion, from the moment the masses stop."""

    name = "balance"
    cancels_swing = True
    # The second difference of tick means weighs φ'' by a quadratic B-spline, three ticks wide.
    # These are the weights that give a held torque that same spline.
    _held = np.array([1, 4, 1]) / 6
    _slope, _bend = np.array([-0.5, 0, 0.5]), np.array([1.0, -2, 1])

    def _smooth(self, phase_rad: float) -> np.ndarray:
        """With these a free swing cancels exactly. For short ticks they are (1, 10, 1) / 12."""
        outer = (2 * math.sin(phase_rad / 2)) ** -2 - phase_rad**-2
        return np.array([outer, 1 - 2 * outer, outer])

    def window(self, config: Config, ticks: int, tick_s: float) -> np.ndarray:
        """The outer two ticks have no φ''. Ramps keep the angle's noise out of it."""
        n = ticks - 2
        from_edge_s = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5) * tick_s
        ramp = np.minimum(from_edge_s / min(config.period_s / 4, n * tick_s / 2), 1)
        window = np.sin(math.pi / 2 * ramp) ** 2
        return window / window.sum()

    def transient(self, piece: Piece, terms: Terms, config: Config) -> dict[str, Any]:
        """Return `slices`: the same means over each slice of the transient."""
        windows = slice_windows(config, len(piece.time_s) - 2, piece.tick_s)
        slices = {name: windows @ term for name, term in terms.items()}
        return {"slices": slices | {"middle_s": windows @ piece.time_s[1:-1]}}

    def angle_noise_gain(self, config: Config, span_s: float) -> float:
        return 1 + config.period_s / (2 * span_s)  # On the ramps it enters as I φ'' too.

    def expected_transient(self, config: Config, dwells: int) -> dict[str, Any]:
        """The fit is a set of weights. If it would be refused, κ and I stay as configured."""
        if config.schedule.dwell > SETTLED_PERIODS * config.period_s:
            return {}
        tick_s, omega = config.tick_s, math.tau / config.period_s
        angle, drive = nominal_torque_Nm(config) / 2 * periodic_response(config)
        window = self.window(config, len(angle), tick_s)
        # The spring, the inertia, and a delay of 1 / ω, as in `fit_transient`.
        bend, slope = np.diff(angle, 2) / (omega * tick_s), (drive[2:] - drive[:-2]) / 2
        terms_Nm = np.column_stack([angle[1:-1], bend / (omega * tick_s), slope / (omega * tick_s)])
        slices = slice_windows(config, len(window), tick_s)
        if len(slices) >= FEWEST_SLICES:
            slices -= slices.mean(axis=0)
            inverse = np.linalg.pinv(slices @ terms_Nm)
            noise_Nm = math.sqrt(sum(kernel_variance_Nm2(row, tick_s, config) for row in slices))
            if np.linalg.norm(inverse, axis=1).max() * noise_Nm <= _CLOSE_CALL * CLEAREST:
                weights = window @ terms_Nm @ inverse @ slices
                variance_Nm2 = kernel_variance_Nm2(weights, tick_s, config)
                return {"u_period_Nm": 2 * math.sqrt(variance_Nm2 / dwells)}
        spring_Nm, inertial_Nm, delayed_Nm = map(float, 2 * window @ terms_Nm)
        return {
            "spring_Nm": spring_Nm,
            "inertial_Nm": inertial_Nm,
            "per_delay_Nm_s": delayed_Nm * omega,
            "electric_Nm": nominal_torque_Nm(config) - spring_Nm - inertial_Nm,
        }


ESTIMATORS: dict[str, Estimator] = {estimator.name: estimator for estimator in (Mean(), Balance())}


def estimator_of(config: Config) -> Estimator:
    """Return the one that `analysis.estimator` names."""
    return ESTIMATORS[config.analysis.estimator]
