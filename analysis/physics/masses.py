"""The gravitational torque against the carousel's angle, and Γ."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bigg.analysis.physics.assembly import assemble
from bigg.analysis.physics.dumbbell import gamma_and_inertia
from bigg.analysis.physics.torque_curve import LOOSE_TOLERANCE, Stencil, TorqueCurve, torque_curve
from bigg.core.config import Config
from bigg.core.config.budget import Pressure
from bigg.core.config.masses import Masses
from bigg.core.errors import InputError
from bigg.core.methods import Method

_ROUNDING = 1e-13  # Of sums of millions of terms, which two orders may share.
_LEAST_STIFFNESS = 1e-4  # Of Γ. Between the right positions, ΔK is at least twice Γ.

NOMINAL_G = 6.6743e-11
"""The accepted value, CODATA 2022. It sizes forecasts and checks, and never enters a result."""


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
    curve: TorqueCurve | None = None
    """Of a geometry."""
    stencil: Stencil | None = None
    """The sum of a geometry's torques that gives `gamma`."""

    def angle_deg(self, position: str) -> float:
        """Return the carousel's angle at a method's position, or at "zero" torque."""
        angles = {
            "ccw": self.angle_ccw_deg,
            "cw": self.angle_cw_deg,
            "zero": self.angle_zero_deg,
            "near": self.masses.angle_near,
            "far": self.masses.angle_far,
        }
        if position not in angles:
            raise InputError(f"There is no position {position!r}; choose {', '.join(angles)}.")
        return angles[position]

    @property
    def numerical_error(self) -> float:
        """Of Γ, relative: by how much two orders of integration differ, summed over the pairs."""
        if self.curve is None:
            return 0.0
        return sum(end.error for end in self.curve.ends) / self.gamma + _ROUNDING

    def torque_per_G(self, angle_deg: ArrayLike, pendulum_rad: ArrayLike = 0.0) -> np.ndarray:
        """Return the torque over G, kg²/m, with the carousel and the pendulum at these angles."""
        angle_deg = np.asarray(angle_deg, dtype=float) - np.degrees(pendulum_rad)
        if self.masses.sources_removed:
            return 0.0 * angle_deg
        if self.curve:
            return self.curve.torque_per_G(angle_deg)
        turn = (angle_deg - self.angle_zero_deg) / (self.angle_ccw_deg - self.angle_cw_deg)
        return self.gamma / 2 * np.sin(math.pi * turn)

    def close_torques_per_G(self, angles_deg: tuple[float, ...]) -> np.ndarray:
        """Likewise, by one rule of integration, whose error then drops out of their slope."""
        if self.curve and not self.masses.sources_removed:
            return self.curve.torques(angles_deg)
        return self.torque_per_G(angles_deg)

    def torque_along_per_G(self, path_deg: ArrayLike) -> np.ndarray:
        """Likewise, along a move. Only its end has all the digits, since close passes cost most."""
        path_deg = np.asarray(path_deg, dtype=float)
        curve = None if self.masses.sources_removed else self.curve
        if not curve or curve.is_exact or not path_deg.ndim:
            return self.torque_per_G(path_deg)
        torque = curve.torque_per_G(path_deg, LOOSE_TOLERANCE)
        torque[-1] = self.torque_per_G(path_deg[-1])
        return torque

    def stiffness_per_G(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return K = −d(torque)/d(pendulum's angle) / G, kg²/m. It adds to the strip's."""

        def at(one_deg: float) -> float:
            stencil = Stencil.of_stiffnesses([one_deg], [1])
            return float(np.vdot(self.close_torques_per_G(*stencil.angles_deg), stencil.weights))

        return np.vectorize(at, otypes=[float])(angle_deg)[()]


def mass_model(config: Config, method: Method | None = None) -> MassModel:
    """Return the exact model of the configured geometry, or else a sinusoid of the given Γ.

    For a `method` that senses the stiffness, `gamma` is ΔK, near less far.
    """
    if method and method.senses_stiffness:
        return _of_stiffness(mass_model(config))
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
    masses = config.masses.model_copy(update={"gamma": model.gamma, **angles})
    derived: dict[str, object] = {"masses": masses}
    if masses.disc_inertia is not None:
        derived["pendulum"] = config.pendulum.model_copy(update={"inertia": model.inertia_kg_m2})
    return config.model_copy(update=derived)


@lru_cache(maxsize=64)
def _model(masses: Masses, inertia_kg_m2: float) -> MassModel:
    stated_deg = masses.angle_ccw, masses.angle_cw
    if not masses.has_geometry:
        return MassModel(masses, masses.gamma, *stated_deg, sum(stated_deg) / 2, inertia_kg_m2)
    # Spheres may touch before the torque peaks.
    is_stated = masses.has_own_angles and any(body.shape == "sphere" for body in masses.source)
    curve = torque_curve(assemble(masses), stated_deg if is_stated else None)
    at_ccw, at_cw = (float(end.torque_per_G[0]) for end in curve.ends)
    if at_ccw <= at_cw:
        raise InputError(
            "The torque at masses.angle_ccw is not above that at masses.angle_cw; swap the two."
        )
    if inertia_kg_m2 <= 0:
        raise InputError("The pendulum's holes outweigh it; check the negative test masses.")
    angles_deg = curve.ccw_deg, curve.cw_deg, curve.zero_deg
    return MassModel(masses, at_ccw - at_cw, *angles_deg, inertia_kg_m2, curve, curve.stencil)


@lru_cache(maxsize=16)
def _of_stiffness(model: MassModel) -> MassModel:
    if model.curve is None:
        raise InputError(
            "The time of swing needs the masses' stiffness, which Γ does not give; state "
            "[[masses.source]] and [[masses.test]], as in the example time-of-swing.toml."
        )
    stencil = Stencil.of_stiffnesses((model.angle_deg("near"), model.angle_deg("far")), (1, -1))
    torques = [model.curve.torques(angles_deg) for angles_deg in stencil.angles_deg]
    # Two like positions differ only by the error of the integration.
    if (difference := float(np.vdot(torques, stencil.weights))) <= _LEAST_STIFFNESS * model.gamma:
        raise InputError(
            "The masses add no more stiffness at masses.angle_near than at masses.angle_far; state "
            "the angles where they are in line with the test masses, and midway between two such."
        )
    return replace(model, gamma=difference, stencil=stencil)


def nominal_torque_Nm(config: Config, method: Method | None = None) -> float:
    """Return the ΔN that the configured masses should give."""
    return NOMINAL_G * mass_model(config, method).gamma


def pressure_scale(config: Config, method: Method | None = None) -> float:
    """Return the factor that makes the pressure's placeholder the same share of every ΔN."""
    if dict(config.corrections.pressure.coefficient) != dict(Pressure().coefficient):
        return 1.0
    return abs(mass_model(config, method).gamma) / Masses().gamma
