"""The corrections to G: for known physical effects, and for the laboratory's own.

docs/reference/budget.md gives the equations of the first. The others are its [[effects]], and the
switches that follow a law.
"""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.physics.masses import pressure_scale
from bigg.analysis.reduction.channels import Channel
from bigg.analysis.reduction.couplings import between_blocks, effects_on
from bigg.analysis.reduction.switches import SwitchDifference
from bigg.core.config.budget import Input
from bigg.core.config.effects import LabEffect
from bigg.core.errors import InputError
from bigg.core.switches import is_switched, values_of

# The logarithm is that of a sinusoidal torque; the harmonics of the real one lower it a little.
_ANELASTIC_MODEL = Input(u=0.1, source="harmonics of the switching")
_MATERIAL = 0.5  # By so much, relative, the usual materials differ in density or in expansion.
_BARE_EFFECT = 0.5  # The relative uncertainty of an effect whose figure has none.

Read = Callable[[str], Uncertain]
"""Gives a correction's input by its key, such as `share`."""


def corrections(measurement: Measurement, passed_over: Collection[str]) -> Iterator[Effect]:
    """Yield the effect of each correction that is enabled."""
    for name, settings in measurement.config.corrections:
        if settings.enabled and name not in passed_over:
            yield EQUATIONS[name](measurement, partial(_stated, measurement, name))


def expansion(
    measurement: Measurement, name: str, disc_K: Uncertain, carousel_K: Uncertain
) -> Effect:
    """Return the effect of warming disc and carousel, each with its cylinders, by so much."""
    parts = "disc", "carousel", "cylinders"
    disc, carousel, cylinders = (_coefficient(measurement, part) for part in parts)
    of = measurement.exponents()
    gamma = (of.test_pitch * disc + of.test_size * cylinders) * disc_K
    gamma += (of.source_pitch * carousel + of.source_size * cylinders) * carousel_K
    inertia = 2 * ((1 - of.size_share) * disc + of.size_share * cylinders) * disc_K
    return Effect.of_geometry(name, math.e**gamma, math.e**inertia)


def gas(measurement: Measurement, read: Read, pressure_Pa: Uncertain) -> Effect:
    """Return the effect of the residual gas at this pressure."""
    coefficient = read("coefficient") * pressure_scale(measurement.config, measurement.method)
    return Effect("pressure", torque_Nm=-coefficient * pressure_Pa)


def _coefficient(measurement: Measurement, part: str) -> Uncertain:
    """Return a coefficient of expansion. Another balance may be of other metals."""
    key = f"corrections.thermal_expansion.{part}"
    coefficient = measurement.input(key)
    if measurement.is_borrowed(key):
        coefficient *= 1 + measurement.assumed(f"material of the {part}", key, _MATERIAL)
    return coefficient


def _stated(measurement: Measurement, correction: str, name: str) -> Uncertain:
    """Return an input of a correction. Some have to be found for each balance."""
    key = f"corrections.{correction}.{name}"
    # The default loss is that of a strip which gravity stiffens. A fibre's is up to 200 times more.
    is_default_loss = name == "loss" and measurement.config.setting(key).is_placeholder
    if measurement.is_borrowed(key) or (is_default_loss and measurement.is_of_another_balance):
        raise InputError(
            f"The default of {key} is another balance's; state your own value, u and source."
        )
    return measurement.input(key)


def _air_buoyancy(measurement: Measurement, read: Read) -> Effect:
    config, key = measurement.config, "corrections.air_buoyancy.source_density"
    density = config.setting(key)
    if sources := [body.solid() for body in config.masses.source]:
        density = sum(body.mass_kg for body in sources) / sum(body.volume_m3 for body in sources)
    elif measurement.is_of_another_balance and not config.states(key):
        density /= 1 + measurement.assumed("source density", key, _MATERIAL)
    return Effect("air buoyancy", gamma=1 - read("air_density") / density)


def _air_index(measurement: Measurement, read: Read) -> Effect:
    return Effect.of_angle("air index", 1 + read("refractivity"))


def _thermal_expansion(measurement: Measurement, read: Read) -> Effect:
    reference_K = measurement.config.corrections.thermal_expansion.reference
    disc_K = measurement.recorded("disc_K", "thermal_expansion") - reference_K
    carousel_K = measurement.recorded("carousel_K", "thermal_expansion") - reference_K
    if max(abs(disc_K), abs(carousel_K)) > 50:
        raise InputError(
            f"Run {measurement.run.uid[:8]} has the disc at {disc_K + reference_K:.1f} K and the "
            f"carousel at {carousel_K + reference_K:.1f} K, too far from the reference of "
            f"{reference_K} K for corrections.thermal_expansion; temperatures must be in kelvin."
        )
    return expansion(measurement, "thermal expansion", disc_K, carousel_K)


def _anelasticity(measurement: Measurement, read: Read) -> Effect:
    signal = measurement.signal
    if not measurement.method.swings_freely:  # Then the strip is not twisted.
        return Effect("anelasticity")
    if measurement.method.senses_stiffness:  # Kuroda: κ grows as ω to the power 2 loss / π.
        return Effect("anelasticity", stiffness=1 - read("loss") / math.pi)
    fitted = signal.frequency_Hz
    swing_Hz = fitted.value if fitted else measurement.config.pendulum.frequency
    switch_Hz = 1 / (2 * np.median(np.diff(signal.dwells["start_s"])))
    softening = 2 / math.pi * math.log(swing_Hz / switch_Hz)
    model = 1 + measurement.ledger.systematic("anelasticity: model", _ANELASTIC_MODEL)
    return Effect("anelasticity", spring=1 - softening * read("loss") * model)


def _disc(measurement: Measurement, read: Read) -> Effect:
    return Effect("disc", gamma=1 + read("share"))


def _density_gradients(measurement: Measurement, read: Read) -> Effect:
    turn_rad = math.radians(measurement.config.masses.turn)
    change = read("cosine") * math.cos(turn_rad) + read("sine") * math.sin(turn_rad)
    return Effect("density gradients", gamma=1 + change)


def _background(measurement: Measurement, read: Read) -> Effect:
    return Effect("background", torque_Nm=-read("torque"))


def _pressure(measurement: Measurement, read: Read) -> Effect:
    pressure_Pa = measurement.recorded("pressure_Pa", "pressure") * (1 + read("gauge"))
    return gas(measurement, read, pressure_Pa)


EQUATIONS: dict[str, Callable[[Measurement, Read], Effect]] = {
    "air_buoyancy": _air_buoyancy,
    "air_index": _air_index,
    "thermal_expansion": _thermal_expansion,
    "anelasticity": _anelasticity,
    "disc": _disc,
    "density_gradients": _density_gradients,
    "background": _background,
    "pressure": _pressure,
}


def lab_effects(measurement: Measurement, built_in: Collection[Effect]) -> Iterator[Effect]:
    """Yield what each does to ΔN or Γ. None may have the name of an effect that is `built_in`."""
    for entry in effects_on(measurement.config, measurement.signal.mode):
        if any(entry.name == effect.name for effect in built_in):
            raise InputError(
                f"The effect {entry.name} has the name of a correction that is enabled, so it "
                "may be counted twice; rename it, or disable that correction."
            )
        yield _lab_effect(measurement, entry)
    for measured in _with_laws(measurement):
        name, values = f"switch {measured.switch.key}", measured.switch.values
        difference = measured.value + measurement.ledger.statistical(name, measured.u, measured.dof)
        yield Effect.of_result(name, 1 - difference * measured.share_at(*values))


def _with_laws(measurement: Measurement) -> list[SwitchDifference]:
    """Return the measured switches from which G is extrapolated to where their error vanishes."""
    differences = measurement.signal.switches.values()
    return [found for found in differences if found.u >= 0 and found.switch.power is not None]


def _lab_effect(measurement: Measurement, entry: LabEffect) -> Effect:
    """Return the correction for one table of [[effects]]."""
    size, signal = measurement.ledger.systematic(entry.name, entry.size), measurement.signal
    if "u" not in entry.figure.model_fields_set:
        size *= 1 + measurement.assumed(entry.name, "a u for this effect", _BARE_EFFECT, "bare")
    if entry.torque is not None:
        return Effect(entry.name, torque_Nm=-size)
    if entry.channel is None:
        if entry.setting is not None and entry.at is not None and entry.power is not None:
            taken_at = np.array(values_of(measurement.config, entry.setting))
            size *= float(np.mean((taken_at / entry.at) ** entry.power))
        return Effect.of_result(entry.name, 1 / (1 + size))
    channel = Channel.of(measurement.run, entry.channel)
    if entry.gradients is not None:
        return Effect(entry.name, electric=1 + size * between_blocks(channel, signal))
    # The sensor's noise is in the scatter of the differences already.
    difference = signal.dwells["weight"].to_numpy() @ channel.in_dwells(signal.dwells).values
    return Effect(entry.name, torque_Nm=-size * float(difference))


def covers_bandwidth(measurement: Measurement) -> bool:
    """Tell whether an effect or a law has measured all that goes as the drive's frequency squared.

    The voltmeters' roll-off is a part of that, so its own line must then leave the budget.
    """
    config = measurement.config
    entries = effects_on(config, measurement.signal.mode)
    laws: list[tuple[object, object]] = [(x.setting, x.power) for x in entries]
    laws += [(found.switch.key, found.switch.power) for found in _with_laws(measurement)]
    laws += [(x.key, x.form) for x in measurement.laws if not is_switched(config, x.key)]
    return ("actuator.frequency", 2) in laws
