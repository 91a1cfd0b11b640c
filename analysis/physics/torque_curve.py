"""A geometry's torque against the carousel's angle: its extrema, and its value anywhere."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from bigg.analysis.physics.geometry import Collision, Geometry, Integral
from bigg.core.errors import InputError

TOLERANCE = 4e-9
"""Of each torque, over Γ. Two of them then give Γ to 0.01 ppm."""
LOOSE_TOLERANCE = 1e-5
"""Enough for an extremum, where the angle acts in second order, and for the course of a move."""

_SCAN_DEG = 1.0
_PANEL_DEG, _PANEL_DEGREE = 10.0, 10  # Of the polynomials that serve for many angles at once.
_FEW = 6  # Angles, which cost less one by one.
_SCATTER_DEG = 0.1  # Of the angles at which a carousel stops, which get a narrow panel.
_NARROWEST_DEG = 0.5  # Only bodies that nearly touch need narrower panels.
_STEP_RAD = 3e-4  # Of a stiffness's finite differences, which are of fourth order.


class Stencil(NamedTuple):
    """A weighted sum of torques over G, such as Γ or a difference of stiffnesses."""

    angles_deg: tuple[tuple[float, ...], ...]
    """For each position of the carousel, one angle or several close ones."""
    weights: tuple[tuple[float, ...], ...]

    @classmethod
    def of_stiffnesses(cls, angles_deg: Sequence[float], signs: Sequence[float]) -> "Stencil":
        angles = np.add.outer(angles_deg, np.degrees(_STEP_RAD) * np.array([-2, -1, 1, 2]))
        weights = np.outer(signs, [1, -8, 8, -1]) / (12 * _STEP_RAD)
        return cls(tuple(map(tuple, angles)), tuple(map(tuple, weights)))


class TorqueCurve:
    """Each integral is kept. `stated_deg` are the ccw and cw angles, in place of the extrema."""

    def __init__(self, geometry: Geometry, stated_deg: tuple[float, float] | None) -> None:
        self.geometry = geometry
        self.is_exact = geometry.is_exact.all()
        self._panel = cache(self._fit_panel)
        self.torques = lru_cache(maxsize=1024)(self._integrate_torques)
        if stated_deg:
            ends = [geometry.integrate(np.array([angle])).torque_per_G for angle in stated_deg]
            self.scale = float(np.ptp(ends))
            self.ccw_deg, self.cw_deg = stated_deg
            self.zero_deg = sum(stated_deg) / 2
        else:
            self._find_angles()
        self.stencil = Stencil(((self.ccw_deg,), (self.cw_deg,)), ((1,), (-1,)))

    @cached_property
    def ends(self) -> list[Integral]:
        """At ccw and at cw."""
        angles = np.array(self.stencil.angles_deg)
        return [self.geometry.integrate(angle, TOLERANCE * self.scale) for angle in angles]

    def torque_per_G(self, angle_deg: np.ndarray, tolerance: float = TOLERANCE) -> np.ndarray:
        if self.is_exact:
            return self._integrate_torques(angle_deg.ravel()).reshape(angle_deg.shape)[()]
        distinct_deg, which = np.unique(angle_deg, return_inverse=True)
        middles_deg = _PANEL_DEG * np.round(distinct_deg / _PANEL_DEG)
        parts = [
            self._within(distinct_deg[middles_deg == middle], middle, _PANEL_DEG / 2, tolerance)
            for middle in np.unique(middles_deg)
        ]
        return np.concatenate([[], *parts])[which].reshape(angle_deg.shape)[()]

    def _integrate_torques(
        self, angle_deg: Sequence[float] | np.ndarray, tolerance: float = TOLERANCE
    ) -> np.ndarray:
        allowed = math.inf if self.is_exact else tolerance * self.scale
        return self.geometry.integrate(np.array(angle_deg), allowed).torque_per_G

    def _within(
        self, angle_deg: np.ndarray, middle_deg: float, half_deg: float, tolerance: float
    ) -> np.ndarray:
        """Return the torques at ascending angles in a panel, or else in its two halves."""
        if len(angle_deg) <= _FEW or half_deg < _NARROWEST_DEG:
            return self.torques(tuple(angle_deg), tolerance) if len(angle_deg) else angle_deg
        panel = middle_deg, half_deg, _PANEL_DEGREE
        if np.ptp(angle_deg) < _SCATTER_DEG:
            panel = round(float(angle_deg.mean()), 1), _SCATTER_DEG + 0.05, _FEW
        if (series := self._panel(*panel, tolerance)) is not None:
            return series(angle_deg)
        halves = np.split(angle_deg, [np.searchsorted(angle_deg, middle_deg)])
        parts = [
            self._within(half, middle_deg + side * half_deg / 2, half_deg / 2, tolerance)
            for half, side in zip(halves, (-1, 1), strict=True)
        ]
        return np.concatenate(parts)

    def _fit_panel(
        self, middle_deg: float, half_deg: float, degree: int, tolerance: float
    ) -> Chebyshev | None:
        """Return a polynomial, if one is as good as the integrals."""
        with suppress(Collision):  # It may lie beyond the angles that are asked for.
            series = self._series(middle_deg, half_deg, degree, tolerance)
            if np.abs(series.coef[-2:]).sum() < tolerance * self.scale:
                return series
        return None

    def _series(
        self, middle_deg: float, half_deg: float, degree: int, tolerance: float
    ) -> Chebyshev:
        domain = [middle_deg - half_deg, middle_deg + half_deg]
        return Chebyshev.interpolate(self._integrate_torques, degree, domain, (tolerance,))

    def _find_angles(self) -> None:
        """Find the maximum and the minimum nearest angle 0, turning no farther than it takes."""
        geometry = self.geometry
        size_m = max(math.hypot(*solid.centre_m, *solid.half_sizes_m) for solid in geometry.bodies)
        usual_torque = abs(geometry.sources[0].mass_kg * geometry.tests[0].mass_kg) / size_m
        for reach_deg in (24, 48, 96, 182):
            angles = np.arange(-reach_deg, reach_deg + _SCAN_DEG / 2, _SCAN_DEG)
            torque = geometry.integrate(angles).torque_per_G
            self.scale, rise = float(np.ptp(torque)), np.diff(torque)
            peaks = angles[1:-1][(rise[:-1] > 0) & (rise[1:] <= 0)]
            troughs = angles[1:-1][(rise[:-1] < 0) & (rise[1:] >= 0)]
            if peaks.size and troughs.size and self.scale > 1e-9 * usual_torque:
                break
        else:
            raise InputError(
                "The torque of this geometry does not change with the carousel's angle; "
                "place the source and test masses off the axis."
            )
        self.ccw_deg, self.cw_deg = (
            min((self._root_deg(angle, derivative=1) for angle in found), key=abs)
            for found in (peaks, troughs)
        )
        is_between = (angles - self.ccw_deg) * (angles - self.cw_deg) <= 0
        least_deg = angles[np.where(is_between, np.abs(torque), np.inf).argmin()]
        self.zero_deg = round(self._root_deg(least_deg, derivative=0), 9) + 0.0

    def _root_deg(self, angle_deg: float, derivative: int) -> float:
        """Return where the torque or its slope vanishes, within a step of the scan."""
        for half_deg in (_SCAN_DEG, _SCAN_DEG / 20):
            series = self._series(angle_deg, half_deg, 4, LOOSE_TOLERANCE)
            offsets_deg = series.deriv(derivative).roots().astype(complex) - angle_deg
            near_deg = offsets_deg[np.isreal(offsets_deg) & (abs(offsets_deg) < 2 * half_deg)].real
            angle_deg += min(near_deg, key=abs, default=0.0)
            if not self.is_exact and abs(series.coef[-1]) < LOOSE_TOLERANCE * self.scale:
                break
        return float(angle_deg)


torque_curve = lru_cache(maxsize=16)(TorqueCurve)
