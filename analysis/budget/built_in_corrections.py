"""The corrections for known physical effects. docs/budget.md gives their equations."""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np
from GTC import exp

from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.core.config import Config
from bigg.core.config.budget import Input
from bigg.core.errors import InputError
from bigg.core.methods import method_named

# The logarithm is that of a sinusoidal torque; the harmonics of the real one lower it a little.
_ANELASTIC_MODEL = Input(u=0.1, source="harmonics of the switching")
_MATERIAL = 0.5  # By so much, relative, the usual materials differ in density or in expansion.


def corrections(measurement: Measurement, passed_over: Collection[str]) -> Iterator[Effect]:
    """Yield the effect of each correction that is enabled."""
    for name, settings in measurement.config.corrections:
        if settings.enabled and name not in passed_over:
            yield _CORRECTIONS[name](measurement)


def expansion(
    measurement: Measurement, name: str, disc_K: Uncertain, carousel_K: Uncertain
) -> Effect:
    """Return the effect of warming disc and carousel, each with its cylinders, by so much."""
    disc, carousel, cylinders = (
        _coefficient(measurement, part) for part in ("disc", "carousel", "cylinders")
    )
    of = measurement.exponents()
    gamma = (of.test_pitch * disc + of.test_size * cylinders) * disc_K
    gamma += (of.source_pitch * carousel + of.source_size * cylinders) * carousel_K
    inertia = 2 * ((1 - of.size_share) * disc + of.size_share * cylinders) * disc_K
    return Effect.of_geometry(name, exp(gamma), exp(inertia))


def source_density(config: Config) -> float:
    """Return that of the geometry's sources, or else the configured one, in kg/m³."""
    if sources := config.masses.source:
        return sum(body.mass for body in sources) / sum(body.volume_m3 for body in sources)
    return config.corrections.air_buoyancy.source_density


def softening(measurement: Measurement) -> float:
    """Return κ's relative fall from the swing's frequency to the switching's, over the loss."""
    signal = measurement.signal
    if not method_named(signal.mode).swings_freely:  # Then the strip is not twisted.
        return 0.0
    fitted = signal.frequency_Hz
    swing_Hz = fitted.value if fitted else measurement.config.pendulum.frequency
    switch_Hz = 1 / (2 * np.median(np.diff(signal.dwells["start_s"])))
    return 2 / math.pi * math.log(swing_Hz / switch_Hz)


def _coefficient(measurement: Measurement, part: str) -> Uncertain:
    """Return a coefficient of expansion. Another balance may be of other metals."""
    key = f"corrections.thermal_expansion.{part}"
    coefficient = measurement.input(key)
    if measurement.config.setting(key).is_of_default_balance and measurement.is_of_another_balance:
        coefficient *= 1 + measurement.assumed(f"material of the {part}", key, _MATERIAL)
    return coefficient


def _measured(measurement: Measurement, key: str) -> Uncertain:
    """Return an input that has to be found for each balance."""
    if measurement.config.setting(key).is_of_default_balance and measurement.is_of_another_balance:
        raise InputError(
            f"The default of {key} is another balance's; state your own value, u and source."
        )
    return measurement.input(key)


def _air_buoyancy(measurement: Measurement) -> Effect:
    config, key = measurement.config, "corrections.air_buoyancy.source_density"
    share = measurement.input("corrections.air_buoyancy.air_density") / source_density(config)
    if measurement.is_of_another_balance and not (config.masses.has_geometry or config.states(key)):
        share *= 1 + measurement.assumed("source density", key, _MATERIAL)
    return Effect("air buoyancy", gamma=1 - share)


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
    if not (per_loss := softening(measurement)):
        return Effect("anelasticity")
    model = 1 + measurement.ledger.systematic("anelasticity: model", _ANELASTIC_MODEL)
    loss = measurement.input("corrections.anelasticity.loss")
    return Effect("anelasticity", spring=1 - per_loss * loss * model)


def _disc(measurement: Measurement) -> Effect:
    return Effect("disc", gamma=1 + _measured(measurement, "corrections.disc.share"))


def _density_gradients(measurement: Measurement) -> Effect:
    turn_rad = math.radians(measurement.config.masses.turn)
    change = measurement.input("corrections.density_gradients.cosine") * math.cos(turn_rad)
    change += measurement.input("corrections.density_gradients.sine") * math.sin(turn_rad)
    return Effect("density gradients", gamma=1 + change)


def _background(measurement: Measurement) -> Effect:
    return Effect("background", torque_Nm=-_measured(measurement, "corrections.background.torque"))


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
