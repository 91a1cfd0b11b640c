"""The exact attraction of two upright cylinders, as one integral over a wave number.

A sphere attracts as a point does, and a point is a cylinder of no size.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy  # It loads scipy.special on first use, which only a geometry needs.

from bigg.core.solids import CYLINDER, SPHERE, Solid, gauss

ORDER = 12
_DECAYS = 26.0  # The integrands fall at least as exp(−k × gap), and are cut off here.
_MOST_PANELS = 400  # Reached only by cylinders that nearly touch, where they still fall as k^−4.5.
_BATCH = 256
_POINT_M = 1e-9


def vertical_gap_m(one: Solid, other: Solid) -> float:
    """Return the room between the top of the lower cylinder and the bottom of the upper."""
    return abs(one.z - other.z) - (one.height + other.height) / 2


def overlap(one: Solid, other: Solid, distance_m: np.ndarray) -> np.ndarray:
    """Return whether two cylinders overlap with their axes so far apart. They may touch."""
    if SPHERE in (one.shape, other.shape):
        reach_m = sum(body.radius for body in (one, other) if body.shape == SPHERE)
        one, other = _core(one), _core(other)
        beside_m = np.maximum(distance_m - one.radius - other.radius, 0)
        return np.hypot(beside_m, max(vertical_gap_m(one, other), 0)) < reach_m - 4 * _POINT_M
    return np.maximum(distance_m - one.radius - other.radius, vertical_gap_m(one, other)) < -1e-12


def torque_per_G(
    source: Solid, test: Solid, angle_deg: np.ndarray, order: int = ORDER
) -> np.ndarray:
    """Return the torque on `test` over G, kg²/m, with `order` points in each panel of `_grid`."""
    there = complex(source.x, source.y) * np.exp(1j * np.radians(angle_deg))
    here = complex(test.x, test.y)
    distance_m = np.abs(there - here)
    lever_m = (here.conjugate() * there).imag / np.maximum(distance_m, 1e-300)
    return lever_m * attraction_per_G(source, test, distance_m, order)


def attraction_per_G(
    one: Solid, other: Solid, distance_m: np.ndarray, order: int = ORDER
) -> np.ndarray:
    """Return the horizontal attraction over G, kg²/m², with the axes `distance_m` apart.

    The cylinders must not overlap. Each of the two integrals is exact where it converges, and
    the one across the wider gap converges faster.
    """
    masses_kg2 = one.mass_kg * other.mass_kg
    if one.shape == other.shape == SPHERE:
        return masses_kg2 * distance_m / np.hypot(distance_m, one.z - other.z) ** 3
    one, other = _core(one), _core(other)
    beside = distance_m - one.radius - other.radius >= vertical_gap_m(one, other)
    force = np.empty_like(distance_m)
    for where, integral in ((beside, _side_by_side), (~beside, _one_above_the_other)):
        indices = np.flatnonzero(where)
        for start in range(0, indices.size, _BATCH):
            batch = indices[start : start + _BATCH]
            force[batch] = integral(one, other, distance_m[batch], order)
    return masses_kg2 * force


def _core(body: Solid) -> Solid:
    """Return a sphere's centre as a cylinder, and a cylinder as it is."""
    if body.shape != SPHERE:
        return body
    return body._replace(shape=CYLINDER, radius=_POINT_M, height=_POINT_M, bore=0.0)


def _side_by_side(one: Solid, other: Solid, distance_m: np.ndarray, order: int) -> np.ndarray:
    """(2/π) ∫ k K1(k d) [2 I1(k a) / k a] [2 I1(k b) / k b] sinc(kH/2) sinc(kh/2) cos(k dz) dk."""
    gap_m = np.maximum(distance_m - one.radius - other.radius, 0.0)
    rise_m = abs(one.z - other.z)
    wave_m = rise_m + (one.height + other.height) / 2
    k, weight = _grid(gap_m.min(), wave_m, distance_m.max(), order)
    weight = weight * k * np.cos(k * rise_m)
    for body in (one, other):
        # Scaled Bessel functions: their exponentials are gathered into exp(−k gap) below.
        weight *= _annulus(
            body, k, lambda r, a=body.radius: scipy.special.i1e(k * r) * np.exp(k * (r - a))
        )
        weight *= np.sinc(k * body.height / (2 * math.pi))
    kernel = scipy.special.k1e(np.outer(distance_m, k)) * np.exp(-np.outer(gap_m, k))
    return 2 / math.pi * kernel @ weight


def _one_above_the_other(
    one: Solid, other: Solid, distance_m: np.ndarray, order: int
) -> np.ndarray:
    """∫ k J1(k d) [2 J1(k a) / k a] [2 J1(k b) / k b] ⟨exp(−k |z − z'|)⟩ dk."""
    gap_m = max(vertical_gap_m(one, other), 0.0)
    reach_m = distance_m.max() + one.radius + other.radius
    k, weight = _grid(gap_m, reach_m, abs(one.z - other.z), order)
    weight = weight * k * np.exp(-k * gap_m)
    for body in (one, other):
        along_z = scipy.special.exprel(-k * body.height)
        weight *= _annulus(body, k, lambda r: scipy.special.j1(k * r)) * along_z
    return scipy.special.j1(np.outer(distance_m, k)) @ weight


def _annulus(cylinder: Solid, k: np.ndarray, bessel: Callable[..., np.ndarray]) -> np.ndarray:
    """Return a cross-section's form factor. A bore is a cylinder of negative mass."""
    outer, inner = cylinder.radius, cylinder.bore
    return 2 * (outer * bessel(outer) - inner * bessel(inner)) / (k * (outer**2 - inner**2))


def _grid(
    gap_m: float, wave_m: float, longest_m: float, order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for an integrand like cos(k wave) exp(−k gap).

    Panels span one wave at most, and halve towards k = 0, where k K1 has a logarithm.
    """
    width = min(2 * math.pi / wave_m, 4 / max(gap_m, 1e-12))
    panels = min(math.ceil(_DECAYS / max(gap_m * width, 1e-12)), _MOST_PANELS)
    halvings = 7 + max(0, math.ceil(math.log2(width * longest_m)))
    edges = width * np.r_[0, 2.0 ** np.arange(-halvings, 0), np.arange(1, panels + 1)]
    half = np.diff(edges)[:, None] / 2
    at, weights = gauss(order)
    return (edges[:-1, None] + half * (1 + at)).ravel(), (half * weights).ravel()
