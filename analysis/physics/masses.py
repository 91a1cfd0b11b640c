"""The gravitational torque against the carousel's angle, and Γ."""

import itertools
import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bigg.analysis.physics.dumbbell import gamma_and_inertia
from bigg.core.config import Config
from bigg.core.config.masses import Masses
from bigg.core.errors import InputError

_SCAN_DEG = 1.0
_STEP_DEG = 0.004  # Of the finite differences that polish an angle.
_STENCIL_RAD = 3e-4
_OFFSETS, _SLOPE = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12
_TOUCHING = " For spheres that come to touch, state masses.angle_ccw and masses.angle_cw."


@dataclass(frozen=True)
class MassModel:
    """What the masses do to the pendulum. Angles and torques are positive counter-clockwise."""

    masses: Masses
    gamma: float
    """Γ = (torque at `angle_ccw_deg` − torque at `angle_cw_deg`) / G, with sources, kg²/m."""
    angle_ccw_deg: float
    angle_cw_deg: float
    angle_zero_deg: float
    """Between the two, where the torque vanishes."""
    inertia_kg_m2: float

    def torque_per_G(self, angle_deg: ArrayLike, pendulum_rad: ArrayLike = 0.0) -> np.ndarray:
        """Return the torque over G, kg²/m, with the carousel and the pendulum at these angles."""
        angle_deg = np.asarray(angle_deg, dtype=float) - np.degrees(pendulum_rad)
        if self.masses.sources_removed:
            return 0.0 * angle_deg
        if self.masses.has_geometry:
            return integrate_torque_per_G(self.masses, angle_deg)
        turn = (angle_deg - self.angle_zero_deg) / (self.angle_ccw_deg - self.angle_cw_deg)
        return self.gamma / 2 * np.sin(math.pi * turn)

    def stiffness_per_G(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return K = −d(torque)/d(pendulum's angle) / G, kg²/m. It adds to the strip's."""
        torques = self.torque_per_G(np.asarray(angle_deg)[..., None], _STENCIL_RAD * _OFFSETS)
        return -(torques @ _SLOPE) / _STENCIL_RAD


def mass_model(config: Config) -> MassModel:
    """Return the exact model of the configured geometry, or else a sinusoid of the given Γ."""
    if config.dumbbell.is_given:
        gamma, inertia_kg_m2 = gamma_and_inertia(config.dumbbell)
        return _model(Masses().model_copy(update={"gamma": gamma}), inertia_kg_m2)
    return _model(config.masses, config.inertia_kg_m2)


def with_derived_masses(config: Config) -> Config:
    """Return `config` with a geometry's Γ, angles and inertia in the keys that it overrides."""
    if not config.masses.has_geometry:
        return config
    model = mass_model(config)
    angles = {"angle_ccw": model.angle_ccw_deg, "angle_cw": model.angle_cw_deg}
    derived: dict[str, object] = {
        "masses": config.masses.model_copy(update={"gamma": model.gamma, **angles})
    }
    if config.masses.disc_inertia is not None:
        derived["pendulum"] = config.pendulum.model_copy(update={"inertia": model.inertia_kg_m2})
    return config.model_copy(update=derived)


@lru_cache(maxsize=64)
def _model(masses: Masses, inertia_kg_m2: float) -> MassModel:
    if not masses.has_geometry:
        ccw, cw = masses.angle_ccw, masses.angle_cw
        return MassModel(masses, masses.gamma, ccw, cw, (ccw + cw) / 2, inertia_kg_m2)
    _refuse_overlapping_neighbours(masses)
    # Spheres may touch before the torque peaks.
    if masses.has_own_angles and any(body.is_sphere for body in masses.source):
        ccw, cw = masses.angle_ccw, masses.angle_cw
        if (gamma := integrate_gamma(masses, ccw, cw)) <= 0:
            raise InputError(
                "The torque at masses.angle_ccw is not above that at masses.angle_cw; swap the two."
            )
        return MassModel(masses, gamma, ccw, cw, (ccw + cw) / 2, inertia_kg_m2)
    ccw, cw = _extrema_deg(masses)
    gamma = integrate_gamma(masses, ccw, cw)
    return MassModel(masses, gamma, ccw, cw, _zero_deg(masses, ccw, cw), inertia_kg_m2)


def integrate_gamma(masses: Masses, ccw_deg: float, cw_deg: float) -> float:
    """Return Γ of a geometry between two carousel angles, kg²/m."""
    at_ccw, at_cw = integrate_torque_per_G(masses, np.array([ccw_deg, cw_deg]))
    return float(at_ccw - at_cw)


def integrate_torque_per_G(masses: Masses, angle_deg: np.ndarray) -> np.ndarray:
    """Return the torque over G of a geometry, summed over its pairs of cylinders."""
    from bigg.analysis.physics import cylinders  # Only a geometry needs scipy.

    turn = np.exp(1j * np.radians(angle_deg.ravel()))
    torque = np.zeros(turn.shape)
    for (i, source), (j, test) in itertools.product(
        enumerate(masses.source, 1), enumerate(masses.test, 1)
    ):
        there, here = complex(source.x, source.y) * turn, complex(test.x, test.y)
        distance_m = np.abs(there - here)
        if (hit := cylinders.overlap(source, test, distance_m)).any():
            raise InputError(
                f"Source mass {i} and test mass {j} overlap with the carousel at "
                f"{angle_deg.ravel()[hit][0]:g} degrees; check their x, y and radius, in metres."
                + (_TOUCHING if source.is_sphere else "")
            )
        lever_m = (here.conjugate() * there).imag / np.maximum(distance_m, 1e-300)
        torque += lever_m * cylinders.attraction_per_G(source, test, distance_m)
    return torque.reshape(angle_deg.shape)[()]


def _refuse_overlapping_neighbours(masses: Masses) -> None:
    from bigg.analysis.physics.cylinders import overlap

    for kind, group in (("Source", masses.source), ("Test", masses.test)):
        for (i, one), (j, other) in itertools.combinations(enumerate(group, 1), 2):
            if overlap(one, other, np.hypot(one.x - other.x, one.y - other.y)):
                raise InputError(
                    f"{kind} masses {i} and {j} overlap; check their x, y and radius, in metres."
                )


def _extrema_deg(masses: Masses) -> tuple[float, float]:
    """Return the maximum and the minimum nearest angle 0, turning no farther than it takes."""
    for reach_deg in (24, 48, 96, 182):
        angles = np.arange(-reach_deg, reach_deg + _SCAN_DEG / 2, _SCAN_DEG)
        angles = angles[np.argsort(np.abs(angles), kind="stable")]  # Name the nearest collision.
        torque = integrate_torque_per_G(masses, angles)[np.argsort(angles)]
        angles = np.sort(angles)[1:-1]
        rise = np.diff(torque)
        peaks = angles[(rise[:-1] > 0) & (rise[1:] <= 0)]
        troughs = angles[(rise[:-1] < 0) & (rise[1:] >= 0)]
        if peaks.size and troughs.size and np.ptp(torque) > 1e-9 * _torque_scale(masses):
            ccw, cw = (
                min((_polish_deg(masses, angle) for angle in found), key=abs)
                for found in (peaks, troughs)
            )
            return ccw, cw
    raise InputError(
        "The torque of this geometry does not change with the carousel's angle; "
        "place the source and test masses off the axis."
    )


def _torque_scale(masses: Masses) -> float:
    size_m = max(math.hypot(c.x, c.y, c.z, c.radius) for c in masses.source + masses.test)
    return masses.source[0].mass * masses.test[0].mass / size_m


def _polish_deg(masses: Masses, angle_deg: float) -> float:
    """Return the extremum within a step of the scan of `angle_deg`."""
    from scipy.optimize import brentq

    def rise(at_deg: float) -> float:
        return integrate_gamma(masses, at_deg + _STEP_DEG, at_deg - _STEP_DEG)

    return brentq(rise, angle_deg - _SCAN_DEG, angle_deg + _SCAN_DEG, xtol=1e-7)


def _zero_deg(masses: Masses, ccw_deg: float, cw_deg: float) -> float:
    """Return the angle of least torque between the extrema."""
    from scipy.optimize import minimize_scalar

    least = minimize_scalar(
        lambda angle_deg: integrate_torque_per_G(masses, np.array(angle_deg)) ** 2,
        bounds=sorted((cw_deg, ccw_deg)),
        options={"xatol": 1e-9},
    )
    return round(float(least.x), 9) + 0.0
