"""The gravitational torque against the carousel's angle, and Γ."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from bigg.analysis.physics.dumbbell import gamma_and_inertia
from bigg.core.config import Config
from bigg.core.config.masses import Masses
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.analysis.physics.torque_curve import TorqueCurve

_ROUNDING = 1e-13  # Of sums of millions of terms, which two orders may share.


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
    curve: "TorqueCurve | None" = None
    """Of a geometry."""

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

    def torque_along_per_G(self, path_deg: ArrayLike) -> np.ndarray:
        """Likewise, along a move. Only its end has all the digits, since close passes cost most."""
        from bigg.analysis.physics.torque_curve import LOOSE_TOLERANCE

        path_deg = np.asarray(path_deg, dtype=float)
        if (
            not self.curve
            or self.curve.is_exact
            or self.masses.sources_removed
            or not path_deg.ndim
        ):
            return self.torque_per_G(path_deg)
        torque = self.curve.torque_per_G(path_deg, LOOSE_TOLERANCE)
        torque[-1] = self.torque_per_G(path_deg[-1])
        return torque

    def stiffness_per_G(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return K = −d(torque)/d(pendulum's angle) / G, kg²/m. It adds to the strip's."""
        from bigg.analysis.physics.torque_curve import Stencil

        def at(one_deg: float) -> float:
            stencil = Stencil.of_stiffnesses([one_deg], [1])
            if self.curve and not self.masses.sources_removed:
                return self.curve.total(stencil)
            return float(np.vdot(self.torque_per_G(stencil.angles_deg), stencil.weights))

        return np.vectorize(at, otypes=[float])(angle_deg)[()]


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
    if config.masses.has_own_angles:  # They say where another program's carousel stood.
        angles = {}
    derived: dict[str, object] = {
        "masses": config.masses.model_copy(update={"gamma": model.gamma, **angles})
    }
    if config.masses.disc_inertia is not None:
        derived["pendulum"] = config.pendulum.model_copy(update={"inertia": model.inertia_kg_m2})
    return config.model_copy(update=derived)


@lru_cache(maxsize=64)
def _model(masses: Masses, inertia_kg_m2: float) -> MassModel:
    stated_deg = masses.angle_ccw, masses.angle_cw
    if not masses.has_geometry:
        return MassModel(masses, masses.gamma, *stated_deg, sum(stated_deg) / 2, inertia_kg_m2)
    from bigg.analysis.physics.assembly import assemble  # Only a geometry needs scipy.
    from bigg.analysis.physics.torque_curve import torque_curve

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
    return MassModel(masses, at_ccw - at_cw, *angles_deg, inertia_kg_m2, curve)
