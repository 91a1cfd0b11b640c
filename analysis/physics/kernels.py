"""The compiled inner loops of the mass integration. They release the GIL, to run in threads."""

import math

import numpy as np
from numba import njit

from bigg.core.solids import BOX, SPHERE, Solid, frames

_MOST_STEPS = 200
_SETTLED = 1e-9  # The share by which a gap still shrinks when it is taken as found.


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def torque_sums(
    sources: np.ndarray, tests: np.ndarray, pairs: np.ndarray, angle_rad: np.ndarray
) -> np.ndarray:
    """Return the torque over G, indexed [pair, angle]. Each pair indexes two sets of points."""
    torque = np.zeros((len(pairs), len(angle_rad)))
    for k in range(len(pairs)):
        source, test = sources[pairs[k, 0]], tests[pairs[k, 1]]
        for a in range(len(angle_rad)):
            cos, sin = math.cos(angle_rad[a]), math.sin(angle_rad[a])
            for j in range(test.shape[1]):
                x, y = cos * test[0, j] + sin * test[1, j], cos * test[1, j] - sin * test[0, j]
                z, pull_x, pull_y = test[2, j], 0.0, 0.0
                for i in range(source.shape[1]):
                    dx, dy, dz = source[0, i] - x, source[1, i] - y, source[2, i] - z
                    square = dx * dx + dy * dy + dz * dz
                    pull = source[3, i] / (square * math.sqrt(square))
                    pull_x += pull * dx
                    pull_y += pull * dy
                torque[k, a] += test[3, j] * (x * pull_y - y * pull_x)
    return torque


def outlines(solids: tuple[Solid, ...], grown_m: float) -> np.ndarray:
    """Return for each solid, grown all round, rows with its axes, its centre and its limits."""
    rows = []
    for solid, frame in zip(solids, frames(solids), strict=True):
        inner_m = solid.bore and solid.bore - grown_m
        limits = [solid.radius + grown_m, inner_m, solid.height / 2 + grown_m]
        if solid.shape == BOX:
            limits = [half + grown_m for half in solid.half_sizes_m]
        half_arc_rad = math.radians(solid.arc / 2)
        rows.append([*frame.T, solid.centre_m, limits, [solid.shape, half_arc_rad, 0.0]])
    return np.array(rows)


@njit(cache=True, nogil=True, error_model="numpy")
def nearest(outline: np.ndarray, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Return the point of a solid that lies nearest to x, y, z."""
    o = outline
    x, y, z = x - o[3, 0], y - o[3, 1], z - o[3, 2]
    u = o[0, 0] * x + o[0, 1] * y + o[0, 2] * z
    v = o[1, 0] * x + o[1, 1] * y + o[1, 2] * z
    w = o[2, 0] * x + o[2, 1] * y + o[2, 2] * z
    if o[5, 0] == SPHERE:
        shrink = min(1.0, o[4, 0] / math.sqrt(u * u + v * v + w * w + 1e-300))
        u, v, w = u * shrink, v * shrink, w * shrink
    else:
        w = min(max(w, -o[4, 2]), o[4, 2])
        if o[5, 0] == BOX:
            u, v = min(max(u, -o[4, 0]), o[4, 0]), min(max(v, -o[4, 1]), o[4, 1])
        else:
            azimuth = min(max(math.atan2(v, u), -o[5, 1]), o[5, 1])
            cos, sin = math.cos(azimuth), math.sin(azimuth)
            r = min(max(u * cos + v * sin, o[4, 1]), o[4, 0])
            u, v = r * cos, r * sin
    return (
        o[3, 0] + o[0, 0] * u + o[1, 0] * v + o[2, 0] * w,
        o[3, 1] + o[0, 1] * u + o[1, 1] * v + o[2, 1] * w,
        o[3, 2] + o[0, 2] * u + o[1, 2] * v + o[2, 2] * w,
    )


@njit(cache=True, nogil=True, error_model="numpy")
def gaps_m(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the distance between outlines, indexed [one, other]; 0 where they overlap.

    It goes to and fro between the nearest points, starting from either centre.
    """
    gaps = np.empty((len(some), len(others)))
    for i, j in np.ndindex(gaps.shape):
        gaps[i, j] = min(_descend(some[i], others[j]), _descend(others[j], some[i]))
    return gaps


@njit(cache=True, nogil=True, error_model="numpy")
def _descend(one: np.ndarray, other: np.ndarray) -> float:
    x, y, z = one[3, 0], one[3, 1], one[3, 2]
    u, v, w = nearest(other, x, y, z)
    gap, stride = math.inf, 1.0
    for _ in range(_MOST_STEPS):
        # Between nearly parallel faces the steps are short, so they are stretched while that helps.
        a, b, c = nearest(one, x + stride * (u - x), y + stride * (v - y), z + stride * (w - z))
        d, e, f = nearest(other, a, b, c)
        tried = math.sqrt((a - d) ** 2 + (b - e) ** 2 + (c - f) ** 2)
        if tried < gap * (1 - _SETTLED):
            x, y, z, u, v, w, gap, stride = a, b, c, d, e, f, tried, 2 * stride
        elif stride > 1:
            stride = max(stride / 8, 1.0)
        else:
            break
    return gap
