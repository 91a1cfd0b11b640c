"""The true constants of the simulated apparatus: the configuration, its effects and its errors.

The analysis corrects by formulas and exponents. The twin shares none of them: it builds the
changed cylinders and integrates them again, and it sums the strip's relaxations one by one.
"""

import math
from functools import cache, lru_cache
from importlib.resources import as_file, files

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike

from bigg.analysis.physics.geometry import Geometry
from bigg.analysis.physics.masses import MassModel, mass_model
from bigg.analysis.physics.stated_errors import draw, drawn
from bigg.analysis.physics.stiffness import LEAST_REACH_RAD, twist_series
from bigg.analysis.physics.torque_curve import TOLERANCE
from bigg.core.config import Config, load_config
from bigg.core.errors import InputError
from bigg.core.solids import Solid, inertia_kg_m2
from bigg.devices.twin.kernel import TWIST_POWERS

_STEP = 1e-4
_MOST_REACH_RAD = 0.2  # So few powers follow the masses' torque no farther.
_POWERS_AT_EXTREMUM = 3  # Over the least reach, higher ones are lost in rounding.


class Truth:
    """The true gravity, inertia, frequency and angle scale. Only the twin reads them."""

    def __init__(self, config: Config) -> None:
        twin = config.twin
        masses = self._masses = mass_model(config)
        gamma, inertia, geometry = _reshaped(config)
        turn_rad = math.radians(config.masses.turn - twin.density_direction)
        self._gravity = twin.G * gamma * (1 + twin.gamma_error) * _buoyed(config)
        self._gravity *= (1 + twin.disc_share) * (1 + twin.density_gradient * math.cos(turn_rad))
        gas_Nm = twin.pressure_torque * twin.pressure * (1 + twin.gauge_error)
        self._stray_Nm = twin.background_torque + gas_Nm
        self._stray_Nm += 2 * twin.tilt_coupling * twin.carousel_tilt
        self._stray_Nm += 2 * twin.magnetic_coupling * twin.source_field
        self.travel_deg = masses.angle_ccw_deg - masses.angle_cw_deg

        # The twin runs on the host's time, and on a spring of one stiffness. A wrong clock, and a
        # strip that is softer when the masses switch than when it swings, each amount to another
        # inertia: κ / ω², with the static κ and the ω that the host sees.
        omega = 2 * math.pi * config.pendulum.frequency * (1 + twin.frequency_error)
        stiffness = masses.inertia_kg_m2 * inertia * (1 + twin.inertia_error) * omega**2
        static = 1 + twin.stiffness_error
        static *= _softening(twin.strip_loss, omega, math.pi / config.schedule.dwell)
        stiffness *= static
        self.omega_rad_s = omega / (1 + twin.clock_error)
        self.inertia_kg_m2 = stiffness / self.omega_rad_s**2
        self.q = twin.q or config.pendulum.q

        # The masses' stiffness must change ω² as it does on the true inertia. A strip that
        # stiffens with the frequency adds to that change.
        stiffening = (_softening(twin.strip_loss, omega, omega * (1 + _STEP)) - 1) / (2 * _STEP)
        self._twist_gravity = self._gravity * static / (1 - stiffening)
        self._tolerance_deg = config.carousel.tolerance
        self._reach_rad = min(config.autocollimator.range, _MOST_REACH_RAD)
        self._torques_per_G = masses.close_torques_per_G
        if geometry and config.masses.has_geometry and not config.masses.sources_removed:
            self._torques_per_G = lambda angles_deg: (
                geometry.integrate(np.array(angles_deg), TOLERANCE * masses.gamma).torque_per_G
                / gamma
            )
        self._twist_within_Nm = lru_cache(maxsize=8)(self._fit_twist_Nm)

        # reading = x (gain + cubic x²). By Snell's law, air shrinks every angle.
        scale = (1 + twin.angle_gain_error) / (1 + twin.air_refractivity)
        linear, cubic = _nonlinearity(config, self._gravity * masses.gamma / 2 / stiffness)
        self.angle_gain, self.angle_cubic = scale * (1 + linear), scale * cubic

    def carousel_torque_Nm(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return all the torque that depends on where the carousel stands."""
        stray_Nm = self._stray_Nm / 2 * self.side(angle_deg)
        return self._gravity * self._masses.torque_along_per_G(angle_deg) + stray_Nm

    def twist_Nm(self, angle_deg: float) -> np.ndarray:
        """Return the coefficients of φ, φ² and so on in the masses' torque on the pendulum."""
        for extremum_deg in (self._masses.angle_ccw_deg, self._masses.angle_cw_deg):
            if abs(angle_deg - extremum_deg) <= self._tolerance_deg:
                # Γ alone does not give the curvature. Spheres may touch a little farther on.
                count = _POWERS_AT_EXTREMUM if self._masses.curve else 0
                return self._twist_within_Nm(extremum_deg, LEAST_REACH_RAD, count)
        return self._twist_within_Nm(angle_deg, self._reach_rad, TWIST_POWERS)

    def _fit_twist_Nm(self, angle_deg: float, reach_rad: float, count: int) -> np.ndarray:
        series = twist_series(self._torques_per_G, angle_deg, reach_rad)
        powers = series.truncate(1 + count).convert(kind=Polynomial).coef[1:].astype(float)
        return self._twist_gravity * np.pad(powers, (0, TWIST_POWERS - len(powers)))

    def side(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return +1 with the masses at ccw, −1 at cw, and a half cosine in between."""
        turn = (np.asarray(angle_deg) - self._masses.angle_cw_deg) / self.travel_deg
        return -np.cos(math.pi * turn)


def _nonlinearity(config: Config, deflection_rad: float) -> tuple[float, float]:
    """Return a and b of the readout's error a x + b x³.

    It is `twin.angle_nonlinearity` of the Cavendish deflection, averaged over the swing that this
    mode keeps, and leaves the amplitude of a gradient swing as it is.
    """
    error, swing = config.twin.angle_nonlinearity, config.swing
    if not error:
        return 0.0, 0.0
    gradient_rad2 = 0.75 * swing.amplitude**2
    cavendish_rad2 = deflection_rad**2 + 1.5 * swing.cavendish_amplitude**2
    if math.isclose(gradient_rad2, cavendish_rad2, rel_tol=0.01):
        raise InputError(
            f"A swing of {swing.amplitude:g} rad and a deflection of {deflection_rad:.3g} rad see "
            "the same scale in the twin's readout, so twin.angle_nonlinearity cannot set them "
            "apart; change swing.amplitude by a few percent."
        )
    cubic = error / (cavendish_rad2 - gradient_rad2)
    return -cubic * gradient_rad2, cubic


def _reshaped(config: Config) -> tuple[float, float, Geometry | None]:
    """Return Γ and the inertia over their configured values, and any bodies that have changed."""
    twin, reference_K = config.twin, config.corrections.thermal_expansion.reference
    disc_K, carousel_K = (
        twin.temperatures[i] + twin.temperature_errors[i] - reference_K for i in (0, 1)
    )
    errors = (twin.disc_inertia_error, *twin.mass_errors, *twin.pitch_errors)
    if not any((disc_K, carousel_K, *errors)) and twin.bodies_seed is None:
        return 1.0, 1.0, None
    model = mass_model(config) if config.masses.has_geometry else _bipm_balance()
    assert model.curve
    stated, names = model.curve.geometry.solids, model.curve.geometry.names
    solids, disc_kg_m2 = stated, model.inertia_kg_m2 - inertia_kg_m2(stated["test"])
    if twin.bodies_seed is not None:
        rng = np.random.default_rng(twin.bodies_seed)
        solids = drawn(model, rng)
        if figure := config.masses.figures.get("disc_inertia"):
            disc_kg_m2 += figure.u * draw(figure, rng)
    disc, carousel, metal = twin.expansions
    warm_sources = _scaled(solids["source"], 1, 1 + carousel * carousel_K, 1 + metal * carousel_K)
    warming = 1 + disc * disc_K, 1 + metal * disc_K
    warm_tests = _scaled(solids["test"], 1, *warming)
    sources, tests = (
        _scaled(group, 1 + twin.mass_errors[i], 1 + twin.pitch_errors[i], 1)
        for i, group in enumerate((warm_sources, warm_tests))
    )
    geometry = Geometry({"source": sources, "test": tests}, names)
    gamma = sum(
        geometry.integrate(np.array(angles), TOLERANCE * model.gamma).torque_per_G @ weights
        for angles, weights in zip(*model.curve.stencil, strict=True)
    )

    disc_kg_m2 *= (1 + disc * disc_K) ** 2
    if config.masses.disc_inertia is None:  # Then pendulum.inertia was not computed from them.
        inertia = disc_kg_m2 + inertia_kg_m2(_scaled(stated["test"], 1, *warming))
    else:
        inertia = disc_kg_m2 * (1 + twin.disc_inertia_error) + inertia_kg_m2(tests)
    return float(gamma) / model.gamma, inertia / model.inertia_kg_m2, geometry


@cache
def _bipm_balance() -> MassModel:
    with as_file(files("bigg") / "examples" / "nist-copper.toml") as path:
        return mass_model(load_config(path))


def _scaled(solids: tuple[Solid, ...], mass: float, pitch: float, size: float) -> tuple[Solid, ...]:
    return tuple(solid.scaled(mass, pitch, size) for solid in solids)


def _buoyed(config: Config) -> float:
    """Return what is left of the sources' mass beyond that of the air in their place."""
    sources, twin = [body.solid() for body in config.masses.source], config.twin
    if not sources:
        return (twin.source_density - twin.air_density) / twin.source_density
    air_kg = [twin.air_density * c.volume_m3 for c in sources]
    return 1 - sum(air_kg) / sum(c.mass_kg for c in sources)


def _softening(loss: float, swing_rad_s: float, switch_rad_s: float) -> float:
    """Return the stiffness at the switching frequency over that at the swing's.

    Maxwell units, spread evenly in the logarithm of their times, give a loss that is the same at
    every frequency.
    """
    times_s = np.logspace(-6, 10, 161)
    swing, switch = (1j * w * times_s / (1 + 1j * w * times_s) for w in (swing_rad_s, switch_rad_s))
    strength = loss / swing.sum().imag
    return float(1 - strength * (swing.sum() - switch.sum()).real)
