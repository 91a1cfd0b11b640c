"""Free swings of a few periods, cut from a run's frames or from any record, and their motion."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.oscillator import Samples
from bigg.analysis.fits.outliers import CLEAR, is_outlier
from bigg.analysis.fits.sines import fit_oscillation
from bigg.analysis.reduction.run_data import RunData
from bigg.core.methods import method_named
from bigg.servo import Regime

Readings = tuple[np.ndarray, np.ndarray]
"""Times in s, and angles in rad."""

# In so short a time, torque noise moves the pendulum less than the readout's noise hides.
_PERIODS = 2
_FEWEST_READINGS = 16
_GUESS_READINGS = 400
_EXACT = 1e-7  # Of the amplitude. The fit of a swing without noise is good to about this.
_CHUNK = 1 << 20


@dataclass(frozen=True, eq=False)
class Swing:
    """Readings of a damped sinusoid about a drifting centre, of nearly known frequency."""

    time_s: np.ndarray
    """From its middle."""
    reading_rad: np.ndarray
    pole_per_s: complex
    motion_rad: np.ndarray
    """The fitted true angle."""

    @property
    def centre_rad(self) -> float:
        return float(self.motion_rad.max() + self.motion_rad.min()) / 2

    @property
    def amplitude_rad(self) -> float:
        return float(np.ptp(self.motion_rad)) / 2

    @property
    def residual_rad(self) -> float:
        return float(np.std(self.reading_rad - self.motion_rad))

    def motions(self) -> np.ndarray:
        """Return orthonormal rows that span its centre, drift, amplitude, phase and pole."""
        x, wave = self.time_s / np.abs(self.time_s).max(), np.exp(self.pole_per_s * self.time_s)
        rows = np.array([np.ones_like(x), x, wave.real, wave.imag, x * wave.real, x * wave.imag])
        return np.linalg.inv(np.linalg.cholesky(rows @ rows.T)) @ rows

    def within(self, low_rad: float, high_rad: float) -> "Swing":
        """Return it without the readings of true angles outside these two."""
        kept = (self.motion_rad >= low_rad) & (self.motion_rad <= high_rad)
        if kept.all():
            return self
        arrays = ("time_s", "reading_rad", "motion_rad")
        return replace(self, **{name: getattr(self, name)[kept] for name in arrays})


def fit_swings(stretches: Iterable[Readings], period_s: float) -> list[Swing | None]:
    """Cut each stretch of free motion into swings, and fit them. None stands for one that fails."""
    swings = []
    for time_s, angle_rad in stretches:
        gaps = np.flatnonzero(np.diff(time_s) > period_s / 2) + 1
        for t, y in zip(np.split(time_s, gaps), np.split(angle_rad, gaps), strict=True):
            if len(t) < _FEWEST_READINGS or (periods := np.ptp(t) / period_s) < 0.9:
                continue
            count = max(int(periods / _PERIODS), 1)
            cuts = np.searchsorted(t, np.linspace(t[0], t[-1], count + 1)[1:-1])
            pieces = zip(np.split(t, cuts), np.split(y, cuts), strict=True)
            swings += [_fit(*piece, period_s) for piece in pieces]
    return swings


def _fit(time_s: np.ndarray, angle_rad: np.ndarray, period_s: float) -> Swing | None:
    """Fit, and fit again without the wild readings, until none is left."""
    fewest = max(_FEWEST_READINGS, 0.9 * len(time_s))
    while len(time_s) >= fewest and np.ptp(angle_rad):
        # A few readings give the pole so nearly that a linear fit to them all does the rest.
        few = slice(None, None, max(len(time_s) // _GUESS_READINGS, 1))
        try:
            guess = fit_oscillation(time_s[few], angle_rad[few], math.tau / period_s, drift=True)
            pole = complex(-guess.decay_per_s, guess.omega_rad_s)
            swing = Swing(time_s - guess.middle_s, angle_rad, pole, angle_rad)
            motions = swing.motions()
        except np.linalg.LinAlgError:
            break
        swing = replace(swing, motion_rad=motions @ angle_rad @ motions)
        kept = ~is_outlier(angle_rad - swing.motion_rad, CLEAR, _EXACT * swing.amplitude_rad)
        if kept.all():
            return swing
        time_s, angle_rad = time_s[kept], angle_rad[kept]
    return None


def strongest_period_s(time_s: np.ndarray, angle_rad: np.ndarray) -> float:
    """Return the period of the highest peak in the spectrum of the longest stretch without gaps."""
    step_s = np.diff(time_s)
    gaps = np.flatnonzero(step_s > 100 * np.median(step_s[step_s > 0])) + 1
    rows = max(np.split(np.arange(len(time_s)), gaps), key=len)
    tamed_rad = np.clip(angle_rad[rows], *np.percentile(angle_rad[rows], (2, 98)))
    return spectrum.strongest_period_s(Samples(time_s[rows], tamed_rad))


def free_stretches(run: RunData) -> Iterator[Readings]:
    """Yield the valid frames of each stretch in which nothing but a steady torque acted."""
    spans_s, held, first = _free_spans_s(run), None, 0
    while len(chunk := run.rows("frames", slice(first, first + _CHUNK))):
        first += len(chunk)
        chunk = chunk[chunk["valid"] & np.isfinite(chunk["angle_rad"])]
        held = chunk if held is None else np.concatenate([held, chunk])
        while len(spans_s) and len(held) and spans_s[0, 1] < held["time_s"][-1]:
            start, end = np.searchsorted(held["time_s"], spans_s[0])
            yield held["time_s"][start:end].copy(), held["angle_rad"][start:end].copy()
            held, spans_s = held[end:], spans_s[1:]
        if not len(spans_s):
            return
        held = held[held["time_s"] >= spans_s[0, 0]]
    if held is not None:
        yield held["time_s"], held["angle_rad"]


def _free_spans_s(run: RunData) -> np.ndarray:
    """Return the gradient swings; failing those the free dwells, or else any free motion."""
    if len(run.bridge):
        return np.sort(run.bridge.groupby("swing")["time_s"].agg(["min", "max"]).to_numpy(), axis=0)
    is_free = [method_named(mode).swings_freely for mode in run.dwells["mode"]]
    if any(is_free):
        return run.dwells.loc[is_free, ["start_s", "end_s"]].to_numpy(float)
    if "regime" not in run.ticks:
        return np.empty((0, 2))
    changes = np.diff(np.r_[0, run.ticks["regime"] == Regime.FREE.value, 0])
    time_s = run.ticks["time_s"].to_numpy()
    return np.column_stack([time_s[changes[:-1] > 0], time_s[changes[1:] < 0]])
