"""The corrections for known physical effects. docs/budget.md gives their equations."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from GTC import exp

from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.sensitivities import exponents
from bigg.core.config.budget import Input
from bigg.core.errors import InputError
from bigg.core.methods import method_named

# The logarithm is that of a sinusoidal torque; the harmonics of the real one lower it a little.
_ANELASTIC_MODEL = Input(u=0.1, source="harmonics of the switching")


def corrections(measurement: Measurement) -> Iterator[Effect]:
    """Yield the effect of each correction that is enabled."""
    for name, settings in measurement.config.corrections:
        if settings.enabled:
            yield _CORRECTIONS[name](measurement)


def expansion(
    measurement: Measurement, name: str, disc_K: Uncertain, carousel_K: Uncertain
) -> Effect:
    """Return the effect of warming disc and carousel, each with its cylinders, by so much."""
    disc, carousel, cylinders = (
        measurement.input(f"corrections.thermal_expansion.{part}")
        for part in ("disc", "carousel", "cylinders")
    )
    of = exponents(mass_model(measurement.config))
    gamma = (of.test_pitch * disc + of.test_size * cylinders) * disc_K
    gamma += (of.source_pitch * carousel + of.source_size * cylinders) * carousel_K
    inertia = 2 * ((1 - of.size_share) * disc + of.size_share * cylinders) * disc_K
    return Effect.of_geometry(name, exp(gamma), exp(inertia))


def _air_buoyancy(measurement: Measurement) -> Effect:
    density = measurement.config.corrections.air_buoyancy.source_density
    if sources := measurement.config.masses.source:
        volume_m3 = sum(c.volume_m3 for c in sources)
        density = sum(c.mass for c in sources) / volume_m3
    air_density = measurement.input("corrections.air_buoyancy.air_density")
    return Effect("air buoyancy", gamma=1 - air_density / density)


def _air_index(measurement: Measurement) -> Effect:
    return Effect.of_angle("air index", 1 + measurement.input("corrections.air_index.refractivity"))


def _thermal_expansion(measurement: Measurement) -> Effect:
    reference_K = measurement.config.corrections.thermal_expansion.reference
    disc_K, carousel_K = (
        measurement.recorded(column, "thermal_expansion") - reference_K
        for column in ("disc_K", "carousel_K")
    )
    if max(abs(disc_K), abs(carousel_K)) > 50:
        raise InputError(
            f"Run {measurement.run.uid[:8]} has the disc at {disc_K + reference_K:.1f} K and the "
            f"carousel at {carousel_K + reference_K:.1f} K, too far from the reference of "
            f"{reference_K} K for corrections.thermal_expansion; temperatures must be in kelvin."
        )
    return expansion(measurement, "thermal expansion", disc_K, carousel_K)


def _anelasticity(measurement: Measurement) -> Effect:
    if not method_named(measurement.signal.mode).swings_freely:  # Then the strip is not twisted.
        return Effect("anelasticity")
    fitted = measurement.signal.frequency_Hz
    swing_Hz = fitted.value if fitted else measurement.config.pendulum.frequency
    switch_Hz = 1 / (2 * np.median(np.diff(measurement.signal.dwells["start_s"])))
    softening = 2 / math.pi * math.log(swing_Hz / switch_Hz)
    model = 1 + measurement.ledger.systematic("anelasticity: model", _ANELASTIC_MODEL)
    loss = measurement.input("corrections.anelasticity.loss")
    return Effect("anelasticity", spring=1 - softening * loss * model)


def _disc(measurement: Measurement) -> Effect:
    return Effect("disc", gamma=1 + measurement.input("corrections.disc.share"))


def _density_gradients(measurement: Measurement) -> Effect:
    turn_rad = math.radians(measurement.config.masses.turn)
    change = measurement.input("corrections.density_gradients.cosine") * math.cos(turn_rad)
    change += measurement.input("corrections.density_gradients.sine") * math.sin(turn_rad)
    return Effect("density gradients", gamma=1 + change)


def _background(measurement: Measurement) -> Effect:
    return Effect("background", torque_Nm=-measurement.input("corrections.background.torque"))


def _pressure(measurement: Measurement) -> Effect:
    gauge = 1 + measurement.input("corrections.pressure.gauge")
    pressure_Pa = measurement.recorded("pressure_Pa", "pressure") * gauge
    coefficient = measurement.input("corrections.pressure.coefficient")
    return Effect("pressure", torque_Nm=-coefficient * pressure_Pa)


_CORRECTIONS: dict[str, Callable[[Measurement], Effect]] = {
    "air_buoyancy": _air_buoyancy,
    "air_index": _air_index,
    "thermal_expansion": _thermal_expansion,
    "anelasticity": _anelasticity,
    "disc": _disc,
    "density_gradients": _density_gradients,
    "background": _background,
    "pressure": _pressure,
}
