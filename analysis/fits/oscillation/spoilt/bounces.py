"""Bounces off an end stop, told by their shape alone: a sharp corner at the edge of the range."""

import math
from dataclasses import replace

import numpy as np
from scipy.signal import find_peaks

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillator import Motion, Samples
from bigg.analysis.fits.outliers import readout_noise
from bigg.core.errors import InputError

THROUGHOUT = (
    "The pendulum bounces off its stops throughout the record, and never swings freely for long "
    "enough. Damp it until it clears the stops, and record again."
)
_EDGE = 0.08  # Of the range. A stop lies this near to the highest or the lowest reading.
_MOST_TESTED = 50  # Turning points on each side.
_SURE = 9.0  # The log of the odds.
_SAME_LEVEL = 0.01  # Of the range. A stop does not move, so bounces agree to about this.
_LEAST_TURN = 0.03  # Of the range. A smaller turn is no swing.
_TRIANGLE = 0.06  # A third harmonic of over half a triangle wave's, which is 1/9.
_SURE_TRIANGLE = 6.0  # Standard uncertainties.
_MOST_INDEPENDENT = 24  # Neighbouring residuals of a dense record count as no more than this.
_MOST_TILT = 0.6  # The pendulum leaves a stop at over a quarter of the speed with which it came.


def bouncing(samples: Samples) -> list[tuple[float, float]]:
    """Return the ends of each span with no whole free swing between two bounces."""
    bounces_s, turns_s, corners = _find_bounces(samples)
    edges_s = np.array([-math.inf, *bounces_s, math.inf])
    is_free = np.diff(turns_s.searchsorted(edges_s)) >= 3
    if corners >= 3 and not is_free.any():
        raise InputError(THROUGHOUT)
    if not (len(bounces_s) and is_free.any()):
        return []
    spans, start_s = [], -math.inf
    for first_s, last_s in zip(edges_s[:-1][is_free], edges_s[1:][is_free], strict=True):
        half_s = np.median(np.diff(turns_s[(turns_s > first_s) & (turns_s < last_s)]))
        margin_s = max(0.2 * half_s, 1.01 * samples.step_s)
        if first_s > -math.inf:
            spans.append((start_s, float(first_s + margin_s)))
        start_s = float(last_s - margin_s)
    return spans + [(start_s, math.inf)] * (start_s < math.inf)


def shows_stop(part: Samples, whole: Samples) -> bool:
    """Tell whether `part` turns twice at the same level, at the edge of the record's range."""
    low, high = whole.angle.min(), whole.angle.max()
    # Between two readings, the pendulum may have gone further by half a step.
    slack = _SAME_LEVEL * (high - low) + np.median(np.abs(np.diff(part.angle))) / 2
    tips = whole[_turning_points(whole.angle, _EDGE * (high - low))]
    turns = tips.angle[np.isin(tips.time_s, part.time_s)]
    is_smooth = slack < _EDGE * (high - low)  # Noise, too, reaches its extremes more than once.
    touches = max(np.sum(turns > high - slack), np.sum(turns < low + slack))
    return is_smooth and touches > max(1, len(turns) / 4)  # Most of the turns on its side.


def refuse_unseen(samples: Samples, motion: Motion) -> None:
    """Refuse a triangle wave that keeps its height: it runs between two stops."""
    first, *_, last = (np.ptp(x) for x in np.array_split(samples.angle, 2))
    if zigzag(samples, motion) > _SURE_TRIANGLE and abs(first - last) < 2 * _EDGE * first:
        raise InputError(THROUGHOUT)


def zigzag(samples: Samples, motion: Motion) -> float:
    """Return by how many standard uncertainties the swing is a triangle wave rather than a sine.

    That shows bounces that are each too quick for the readings. A triangle wave has a third
    harmonic of 1/9, in phase with its peaks; with only about half of that, the answer is 0.
    """
    time_s, small_s = samples.time_s, motion.period_s / 1000
    early, late = motion.swing(time_s - small_s), motion.swing(time_s + small_s)
    swing = (early + late) / 2 - 1j * (late - early) / (2 * small_s * motion.pole.imag)
    # Bounces come ever later as they lose energy, so the phase may stray from the fit's.
    strays = swing.imag[:, None] * replace(motion, degree=3).polynomials(time_s)
    third = least_squares(strays, np.abs(swing) * np.cos(3 * np.angle(swing))).residuals
    unexplained = least_squares(strays, motion.residuals(samples)).residuals
    (share,), left = least_squares(third[:, None], unexplained)
    noise = math.sqrt(left @ left / max(len(samples) - motion.size - 3, 1))
    return float(share * np.linalg.norm(third) / (noise + 1e-300)) if share > _TRIANGLE else 0.0


def _find_bounces(samples: Samples) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the times of the bounces and of the other turning points, and the corners seen."""
    angle, low, high = samples.angle, samples.angle.min(), samples.angle.max()
    noise = readout_noise(angle)
    turns = _turning_points(
        angle, max(_LEAST_TURN * (high - low), min(10 * noise, (high - low) / 4))
    )
    at_edge = np.minimum(high - angle[turns], angle[turns] - low) < _EDGE * (high - low)
    bounds = np.array([0, *turns, len(angle) - 1])
    is_bounce, corners = np.zeros(len(turns), bool), 0
    for is_top in (True, False):
        side = np.flatnonzero(at_edge & ((angle[turns] > (high + low) / 2) == is_top))
        tested = side[:: 1 + len(side) // _MOST_TESTED]
        tips = [
            _corner(samples[bounds[i] : bounds[i + 2] + 1], turns[i] - bounds[i]) for i in tested
        ]
        odds, apexes = np.reshape(tips, (-1, 2)).T
        # Corners that are each unsure may be sure together.
        is_corner = odds > (0 if len(odds) > 3 and odds.sum() > 1.5 * _SURE else _SURE)
        if is_corner.any():
            # Whatever else reaches the stop touches it too, however gently.
            levels = apexes[is_corner]
            slack = _SAME_LEVEL * (high - low) + 2 * min(noise, _SAME_LEVEL * (high - low))
            reached = angle[turns[side]]
            is_bounce[side] = (reached > levels.min() - slack) & (reached < levels.max() + slack)
            is_bounce[tested[is_corner]] = True
            corners += int(is_corner.sum())
    return samples.time_s[turns[is_bounce]], samples.time_s[turns[~is_bounce]], corners


def _turning_points(angle: np.ndarray, least: float) -> np.ndarray:
    """Return the extremes from which the angle moves away by `least` on both sides."""
    untied = angle + 1e-9 * least * np.linspace(0, 1, len(angle))  # Or equal peaks all count.
    tops, bottoms = (find_peaks(sign * untied, prominence=least)[0] for sign in (1, -1))
    return np.union1d(tops, bottoms)


def _corner(samples: Samples, tip: int) -> tuple[float, float]:
    """Return the log of the odds that the tip of a swing is two straight lines, and no curve.

    With it comes the angle at which the lines meet.
    """
    depth = np.abs(samples.angle - samples.angle[tip])
    far = np.flatnonzero(depth > 0.5 * min(depth[0], depth[-1]))
    before, after = far[far < tip], far[far > tip]
    if not (len(before) and len(after)) or min(tip, len(samples) - 1 - tip) < 3:
        return 0.0, 0.0
    near = samples[min(before[-1] + 1, tip - 3) : max(after[0], tip + 4)]
    if not near.span_s:
        return 0.0, 0.0
    x, ones = (near.time_s - samples.time_s[tip]) / near.span_s, np.ones(len(near))

    def fit(*columns: np.ndarray) -> tuple[float, list[float]]:
        found, left = least_squares(np.array([ones, *columns]).T, near.angle)
        return float(left @ left) + 1e-300, found.tolist()

    smooth = min(fit(x, np.cos(k * x), np.sin(k * x))[0] for k in range(1, 8))
    reach = max(0.1, 1 / len(x))
    sharp, (apex, tilt, corner) = min(
        fit(x - at, np.abs(x - at)) for at in np.linspace(-reach, reach, 21)
    )
    if sharp < smooth and abs(tilt) > _MOST_TILT * abs(corner):
        return 0.0, 0.0
    return min(len(x) - 4, _MOST_INDEPENDENT) / 2 * math.log(smooth / sharp), apex
