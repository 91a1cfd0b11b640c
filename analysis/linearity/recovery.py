"""What the readout adds to free swings, fitted as a spline in the true angle.

The spline and every swing's own motion are fitted together. The readings enter through sums over
narrow bins of the angle, so that trying another number of knots costs nothing like a new fit.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array, diags_array

from bigg.analysis.linearity.curve import ErrorCurve
from bigg.analysis.linearity.swings import (
    Readings,
    Swing,
    fit_swings,
    free_stretches,
    strongest_period_s,
)
from bigg.analysis.reduction.run_data import RunData
from bigg.core.doubts import Doubt, Doubted
from bigg.core.errors import InputError

FEWEST_SWINGS = 6
_MOST_BINS = 2048
_FOLDS = 4
_INTERVALS = (1, 2, 4, 8, 12, 16, 23, 32, 45, 64, 90, 128, 180, 256, 360, 512, 720)
_FINER = 1.25  # Than the spline that predicts best, so that its bias is small beside its noise.
_ROWS_AN_INTERVAL = 4
_MOST_PASSES = 8


@dataclass(frozen=True)
class Linearity(Doubted):
    """A measured curve, and what it rests on."""

    curve: ErrorCurve
    resolution_rad: float
    """The distance of the spline's knots. An error of under three times this period is missed."""
    amplitude_rad: float
    """The swings' median. Over them, the curve has no mean and no slope."""
    swings: int
    readings: int
    doubts: tuple[Doubt, ...]


def measure_linearity(run: RunData) -> Linearity:
    """Return the angle readout's error curve, from the frames of a run's free swings.

    Parameters
    ----------
    run
        A stored or exported run, with its frames. Its gradient swings are used; without any, its
        Cavendish dwells; and without those, whenever the servo left the pendulum free.

    Examples
    --------
    >>> from bigg import Session, load_config
    >>> from bigg.plans import g_run
    >>> error = {"amplitude": 100e-9, "period": 200e-6}
    >>> config = load_config(settings={"twin.periodic_errors": [error], "schedule.swings": 2})
    >>> with Session(config, "store", seed=1) as session:
    ...     _ = session.RE(g_run(session.bench, duration="3h"))
    >>> curve = measure_linearity(session.store.load("latest")).curve
    >>> print(f"{curve.rms_rad:.0e} rad")
    7e-08 rad
    """
    if not len(run.rows("frames", slice(1))):
        raise InputError(
            f"Run {run.uid[:8]} holds no frames, and the means of its ticks blur the curve; name "
            "the stored run, or a folder written by `bigg export --frames`."
        )
    found = _recover(free_stretches(run), run.config.period_s)
    return replace(found, doubts=(*run.doubts, *found.doubts))


def linearity_of_record(time_s: np.ndarray, angle_rad: np.ndarray) -> Linearity:
    """Return the angle readout's error curve, from any record of a free swing.

    Parameters
    ----------
    time_s, angle_rad
        The readings, in order of time. They must span a dozen periods or more.

    Examples
    --------
    >>> time_s = np.arange(0, 3000, 0.1)
    >>> truth_rad = 400e-6 * np.cos(0.052 * time_s)
    >>> found = linearity_of_record(time_s, truth_rad + 30e-9 * np.cos(truth_rad / 5e-6))
    >>> print(f"{np.ptp(found.curve.error_rad) / 2:.1e} rad")
    3.0e-08 rad
    """
    is_read = np.isfinite(time_s) & np.isfinite(angle_rad)
    time_s, angle_rad = np.asarray(time_s, float)[is_read], np.asarray(angle_rad, float)[is_read]
    if len(time_s) < 100 or (np.diff(time_s) < 0).any() or not np.ptp(time_s):
        raise InputError(
            f"An error curve takes over 100 readings in order of time; these are {len(time_s)}."
        )
    return _recover([(time_s, angle_rad)], strongest_period_s(time_s, angle_rad))


def _recover(stretches: Iterable[Readings], period_s: float) -> Linearity:
    swings, doubts = _choose(fit_swings(stretches, period_s))
    amplitude_rad = float(np.median([each.amplitude_rad for each in swings]))
    sums = _BinnedSums(swings)

    tried = [n for n in _INTERVALS if 2.5 * n < sums.bins]
    errors_rad2 = [sums.prediction_error(n) / sums.counts.sum() for n in tried]
    best = tried[np.argmin(errors_rad2)]
    intervals = math.ceil(_FINER * best)
    resolution_rad = float(np.diff(sums.knots(intervals))[0])
    if min(errors_rad2[:-1]) - errors_rad2[-1] > (1e-6 * amplitude_rad) ** 2:
        text = f"The error may have finer structure than the {resolution_rad:.2g} rad resolved."
        advice = "A smaller swing, or a longer one, would show it."
        doubts.append(Doubt("curve_resolution", text, advice))

    basis = sums.basis(intervals)
    inverse = np.linalg.inv(basis.T @ sums.normals.sum(axis=0) @ basis + sums.constraints(basis))
    spline = BSpline(sums.knots(intervals), np.zeros(len(inverse)), 3)
    # The bins, and the motions that were fitted without the curve, leave a little each time.
    for _ in range(_MOST_PASSES):
        pulls = sums.residuals @ basis @ inverse  # What each swing would add to the coefficients.
        change = pulls.sum(axis=0)
        spline.c += change
        if change @ change < 0.01 * sums.variance_rad2 * inverse.trace():
            break
        sums.refit(spline)

    truth_rad = np.linspace(*sums.covered_rad(), _ROWS_AN_INTERVAL * max(intervals, 50) + 1)
    rows = BSpline.design_matrix(truth_rad, spline.t, 3, extrapolate=True)
    # The swings' own scatter includes the torque noise, but is rough when they are few.
    scatter_rad = rows @ (pulls - pulls.mean(axis=0)).T * math.sqrt(len(swings) / (len(swings) - 1))
    white_rad2 = sums.variance_rad2 * rows.multiply(rows @ inverse).sum(axis=1)
    u_rad = np.sqrt(np.maximum((scatter_rad**2).sum(axis=1), white_rad2))
    error_rad = spline(truth_rad)
    if (np.diff(truth_rad + error_rad) <= 0).any():
        raise InputError("The readings do not rise with the angle; this is no free swing.")
    curve = ErrorCurve(truth_rad + error_rad, error_rad, u_rad)
    return Linearity(
        curve=_with_correlation(curve, resolution_rad, scatter_rad),
        resolution_rad=resolution_rad,
        amplitude_rad=amplitude_rad,
        swings=len(swings),
        readings=int(sums.counts.sum()),
        doubts=tuple(doubts),
    )


def _choose(fitted: list[Swing | None]) -> tuple[list[Swing], list[Doubt]]:
    """Return the undisturbed swings that share a range, and say how many were left out."""
    clear = [s for s in fitted if s is not None and s.amplitude_rad > 20 * s.residual_rad]
    large = calm = near = clear
    if clear:
        large_rad = np.percentile([s.amplitude_rad for s in clear], 90, method="lower")
        large = [s for s in clear if s.amplitude_rad > large_rad / 3]
        usual_rad = np.median([s.residual_rad for s in large]) + 1e-7 * large_rad
        calm = [s for s in large if s.residual_rad < 3 * usual_rad]
        # Swings that do not overlap cannot tell an error from a shift of their own centre.
        centre_rad = np.percentile([s.centre_rad for s in calm], 50, method="lower")
        near = [s for s in calm if abs(s.centre_rad - centre_rad) < s.amplitude_rad]
    if len(near) < FEWEST_SWINGS:
        raise InputError(
            f"An error curve takes {FEWEST_SWINGS} free swings of about two periods, well above "
            f"the noise, and these data have {len(near)}; record a larger swing, or for longer."
        )
    doubts, left_out = [], f"of {len(fitted)} swings are left out"
    disturbed = len(fitted) - len(clear) + len(large) - len(calm)
    if disturbed > 0.05 * len(fitted):
        text = f"{disturbed} {left_out}: they were disturbed or lost in the noise."
        doubts.append(Doubt("disturbed_swings", text))
    if apart := len(calm) - len(near):
        text = f"{apart} {left_out}: they lie about another centre, which the curve does not cover."
        doubts.append(Doubt("swings_off_centre", text))
    return near, doubts


class _BinnedSums:
    """The normal equations for an error in each bin, with every swing's own motion taken out."""

    def __init__(self, swings: list[Swing]) -> None:
        self._swings = swings
        self._low_rad, self._high_rad = low_rad, high_rad = self.covered_rad()
        self._swings = swings = [each.within(low_rad, high_rad) for each in swings]
        self.bins = int(np.clip(sum(len(each.time_s) for each in swings) // 12, 16, _MOST_BINS))
        middles = np.arange(self.bins) + 0.5
        self._centres_rad = low_rad + (high_rad - low_rad) * middles / self.bins
        self.counts = np.zeros(self.bins)
        self.normals = np.zeros((_FOLDS, self.bins, self.bins))
        """The matrix of each fold. The swings are dealt to the folds in turn."""
        for fold, normal in enumerate(self.normals):
            counts, absorbed = np.zeros(self.bins), []
            for swing in swings[fold::_FOLDS]:
                bins = self._bin_of(swing.motion_rad)
                counts += np.bincount(bins, minlength=self.bins)
                absorbed += [np.bincount(bins, row, self.bins) for row in swing.motions()]
            rows = np.array(absorbed)
            normal[:] = np.diag(counts) - rows.T @ rows
            self.counts += counts
        self.refit(BSpline(self.knots(1), np.zeros(4), 3))

    def covered_rad(self) -> tuple[float, float]:
        """Return the angles that three swings reach, so that each part can be checked."""
        lows_rad = sorted(each.motion_rad.min() for each in self._swings)
        return lows_rad[2], sorted(each.motion_rad.max() for each in self._swings)[-3]

    def refit(self, error: BSpline) -> None:
        """Fit every swing's motion again under this error, and sum what is left in each bin."""
        fine_rad = np.linspace(self._low_rad, self._high_rad, 16 * self.bins)
        table, squares_rad2 = (fine_rad, error(fine_rad)), 0.0
        self.residuals = np.zeros((len(self._swings), self.bins))
        for i, swing in enumerate(self._swings):
            motions = swing.motions()
            true_rad = swing.reading_rad - np.interp(swing.motion_rad, *table)
            moved = replace(swing, motion_rad=motions @ true_rad @ motions)
            self._swings[i] = swing = moved.within(self._low_rad, self._high_rad)
            if swing is not moved:
                motions = swing.motions()
            left_rad = swing.reading_rad - np.interp(swing.motion_rad, *table) - swing.motion_rad
            left_rad -= motions @ left_rad @ motions
            self.residuals[i] = np.bincount(self._bin_of(swing.motion_rad), left_rad, self.bins)
            squares_rad2 += left_rad @ left_rad
        self.variance_rad2 = squares_rad2 / (self.counts.sum() - 6 * len(self._swings))

    def knots(self, intervals: int) -> np.ndarray:
        step_rad = (self._high_rad - self._low_rad) / intervals
        return self._low_rad + step_rad * np.arange(-3, intervals + 4)

    def basis(self, intervals: int) -> csr_array:
        return BSpline.design_matrix(self._centres_rad, self.knots(intervals), 3)

    def constraints(self, basis: csr_array) -> np.ndarray:
        """Return what, added to a spline's normal matrix, holds it to no mean and no slope."""
        line = np.column_stack([np.ones(self.bins), np.linspace(-1, 1, self.bins)])
        held, count = basis.T @ (self.counts[:, None] * line), basis.shape[1]
        # A slight stiffness bridges knots that no reading is near.
        bend = diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(count - 2, count))
        return 1e4 * held @ held.T / self.counts.sum() + 1e-4 * (bend.T @ bend).toarray()

    def prediction_error(self, intervals: int) -> float:
        """Return how badly three folds' spline predicts the fourth, but for a constant."""
        basis = self.basis(intervals)
        normals = [basis.T @ (basis.T @ each).T for each in self.normals]
        sides = [self.residuals[fold::_FOLDS].sum(axis=0) @ basis for fold in range(_FOLDS)]
        whole, error_rad2 = sum(normals) + self.constraints(basis), 0.0
        for normal, side in zip(normals, sides, strict=True):
            others = cho_solve(cho_factor(whole - normal), sum(sides) - side)
            error_rad2 += others @ normal @ others - 2 * others @ side
        return error_rad2

    def _bin_of(self, angle_rad: np.ndarray) -> np.ndarray:
        place = (angle_rad - self._low_rad) * (self.bins / (self._high_rad - self._low_rad))
        return place.astype(int).clip(0, self.bins - 1)


def _with_correlation(curve: ErrorCurve, length_rad: float, scatter_rad: np.ndarray) -> ErrorCurve:
    """Lengthen the correlation until it covers how the swings scatter over broad ranges.

    G rests on such differences: between the means over neighbouring quarters of the curve, or
    eighths. A correlation longer than those would cancel in them, so from there on u grows instead.
    """
    place = np.arange(len(curve.u_rad)) / len(curve.u_rad)
    steps = np.vstack([np.diff(np.eye(n)[:, (n * place).astype(int)], axis=0) for n in (4, 8)])
    seen_rad, longest_rad = np.linalg.norm(steps @ scatter_rad, axis=1), curve.span_rad / 6
    while True:
        typed_rad = float(f"{min(length_rad, longest_rad):.3g}")  # People copy it by hand.
        curve = replace(curve, correlation_length_rad=typed_rad)
        excess = max(seen_rad / [curve.u_of(step) for step in steps])
        if not excess > 1:
            return curve
        if length_rad >= longest_rad:
            return replace(curve, u_rad=excess * curve.u_rad)
        length_rad *= 1.1
