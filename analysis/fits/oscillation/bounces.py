"""Bounces off an end stop, told by their shape alone: a sharp corner at the edge of the range."""

import numpy as np

from bigg.analysis.fits.oscillation.model import Samples, regress

_EDGE = 0.08  # Of the range. A stop lies this near to the highest or the lowest reading.
_MOST_TESTED = 400


def find_bounces(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return the times of the bounces, and those of the other turning points."""
    angle, low, high = samples.angle, samples.angle.min(), samples.angle.max()
    noise = 1.48 * np.median(np.abs(np.diff(angle, 4))) / np.sqrt(70)
    turns = _turning_points(angle, max(0.03 * (high - low), min(10 * noise, (high - low) / 4)))
    at_edge = np.minimum(high - angle[turns], angle[turns] - low) < _EDGE * (high - low)
    bounds = np.array([0, *turns, len(angle) - 1])
    is_bounce = np.zeros(len(turns), bool)
    for count, i in enumerate(np.flatnonzero(at_edge)):
        if count == _MOST_TESTED and not is_bounce.any():
            break
        is_bounce[i] = _is_corner(samples[bounds[i] : bounds[i + 2] + 1], turns[i] - bounds[i])
    return samples.time_s[turns[is_bounce]], samples.time_s[turns[~is_bounce]]


def _turning_points(angle: np.ndarray, least: float) -> np.ndarray:
    """Return the extremes from which the angle moves away by `least` on both sides."""
    rises = np.diff(angle) > 0
    candidates = [0, *(1 + np.flatnonzero(rises[1:] != rises[:-1])).tolist(), len(angle) - 1]
    turns, direction = [], 0
    top = bottom = (float(angle[0]), 0)
    for point in zip(angle[candidates].tolist(), candidates, strict=True):
        top, bottom = max(top, point), min(bottom, point)
        if direction >= 0 and top[0] - point[0] > least:
            turns += [top[1]] * bool(direction)
            direction, bottom = -1, point
        elif direction <= 0 and point[0] - bottom[0] > least:
            turns += [bottom[1]] * bool(direction)
            direction, top = 1, point
    return np.array(turns, int)


def _is_corner(samples: Samples, tip: int) -> bool:
    """Tell whether two straight lines fit the tip of a swing far better than a smooth curve."""
    depth = np.abs(samples.angle - samples.angle[tip])
    far = np.flatnonzero(depth > 0.4 * min(depth[0], depth[-1]))
    before, after = far[far < tip], far[far > tip]
    if not (len(before) and len(after)) or min(tip, len(samples) - 1 - tip) < 3:
        return False
    near = samples[min(before[-1] + 1, tip - 3) : max(after[0], tip + 4)]
    if not near.span_s:
        return False
    x = (near.time_s - samples.time_s[tip]) / near.span_s
    smooth = regress(np.vander(x, 4), near.angle)[1]
    reach = max(0.1, 1 / len(x))
    fits = [
        regress(np.array([np.ones(len(x)), x - at, np.abs(x - at)]).T, near.angle)
        for at in np.linspace(-reach, reach, 31)
    ]
    (_, tilt, corner), left = min(fits, key=lambda each: each[1] @ each[1])
    # The pendulum leaves a stop at a good part of the speed with which it came.
    is_even = abs(tilt) < 0.6 * abs(corner)
    return bool(is_even and smooth @ smooth > (2 + 60 / len(x)) * (left @ left))
