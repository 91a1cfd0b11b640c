"""What real data leave unstated is not zero: it stops the result, or widens its uncertainty."""

import math
from collections.abc import Callable, Collection, Iterator
from functools import partial

import numpy as np

from bigg.analysis.budget.built_in_corrections import expansion, softening, source_density
from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.nominal import nominal_torque_Nm
from bigg.analysis.reduction.environment import during_dwells
from bigg.core.config.budget import Input
from bigg.core.errors import InputError
from bigg.core.methods import method_named

# Each is a standard uncertainty as large as such an effect usually is.
_BACKGROUND = 50e-6  # Of ΔN.
_PER_PASCAL = 0.016  # Of ΔN: the placeholder's coefficient on the default balance.
_PRESSURE_PA = 1e-3  # Where none was recorded.
_MOST_PRESSURE_PA = 1.0  # Above this, the gas's torques no longer grow with its pressure.
_WARMING_K = 2.0  # Of the whole balance, since its sizes were measured.
_DIFFERENCE_K = 0.3  # Between disc and carousel.
_LOSS = 1e-4  # Of a fibre whose Q is not stated.
_MOST_LOSS = 1e-3  # A lower Q comes from the air or a damper, and not from the fibre.

Assume = Callable[..., Uncertain]
"""Gives an error of mean 0 and of that standard uncertainty, in one line of the budget."""


def check_constants(measurement: Measurement) -> None:
    """Refuse a real result that would rest on a constant of the default balance."""
    config, signal = measurement.config, measurement.signal
    if not measurement.run.is_real or config.dumbbell.is_given:
        return
    method = method_named(signal.mode)
    needed = {
        "masses.gamma": not (config.masses.has_geometry or config.masses.sources_removed),
        "pendulum.inertia": config.masses.disc_inertia is None,
        "pendulum.frequency": method.swings_freely and signal.frequency_Hz is None,
        "bridge.integration_time": method.is_locked and measurement.run.bench == "outside",
    }
    if missing := [key for key in needed if needed[key] and not config.states(key)]:
        raise InputError(
            f"This result needs {', '.join(missing)}, and the defaults are another balance's. "
            "State your own, in run.toml or with --config or --set."
        )


def covers(measurement: Measurement, passed_over: Collection[str]) -> Iterator[Effect]:
    """Yield, for each correction that is neither on nor off, an effect that only widens u."""
    if not measurement.run.is_real:
        return
    for key, correction in measurement.config.corrections:
        if key not in passed_over and "enabled" not in correction.model_fields_set:
            name = key.replace("_", " ")
            way_out = f"corrections.{key}.enabled"
            assume = partial(measurement.assumed, f"{name}, uncorrected", way_out)
            yield _COVERS[key](measurement, name, assume)
    is_locked = method_named(measurement.signal.mode).is_locked
    if is_locked and not measurement.config.states("bridge.integration_time"):
        yield _integration_time(measurement)


def _size(entry: Input) -> float:
    return math.hypot(entry.value, entry.u)


def _recorded(measurement: Measurement, column: str, otherwise: float) -> float:
    values = during_dwells(measurement.run.environment, column, measurement.signal.dwells)
    return otherwise if np.isnan(values).any() else float(values.mean())


def _air_buoyancy(measurement: Measurement, name: str, assume: Assume) -> Effect:
    config = measurement.config
    share = _size(config.corrections.air_buoyancy.air_density) / source_density(config)
    return Effect(name, gamma=1 - assume(share))


def _air_index(measurement: Measurement, name: str, assume: Assume) -> Effect:
    refractivity = measurement.config.corrections.air_index.refractivity
    return Effect.of_angle(name, 1 + assume(_size(refractivity)))


def _thermal_expansion(measurement: Measurement, name: str, assume: Assume) -> Effect:
    reference_K = measurement.config.corrections.thermal_expansion.reference
    disc_K = _recorded(measurement, "disc_K", reference_K)
    carousel_K = _recorded(measurement, "carousel_K", disc_K)
    warming_K = assume(math.hypot(_WARMING_K, disc_K - reference_K), "warming")
    difference_K = assume(math.hypot(_DIFFERENCE_K, carousel_K - disc_K), "difference")
    return expansion(measurement, name, warming_K, warming_K + difference_K)


def _anelasticity(measurement: Measurement, name: str, assume: Assume) -> Effect:
    config = measurement.config
    loss = min(1 / config.pendulum.q, _MOST_LOSS) if config.states("pendulum.q") else _LOSS
    if not (given := config.corrections.anelasticity.loss).is_placeholder:
        loss = _size(given)
    return Effect(name, spring=1 - softening(measurement) * assume(loss))


def _disc(measurement: Measurement, name: str, assume: Assume) -> Effect:
    config = measurement.config
    share = _size(config.corrections.disc.share)
    if beam := config.dumbbell.beam_inertia:  # Its share of Γ is about that of the inertia.
        share = max(share, beam.value / mass_model(config).inertia_kg_m2)
    return Effect(name, gamma=1 + assume(share))


def _density_gradients(measurement: Measurement, name: str, assume: Assume) -> Effect:
    gradients = measurement.config.corrections.density_gradients
    turn_rad = math.radians(measurement.config.masses.turn)
    change = assume(_size(gradients.cosine), "cosine") * math.cos(turn_rad)
    change += assume(_size(gradients.sine), "sine") * math.sin(turn_rad)
    return Effect(name, gamma=1 + change)


def _background(measurement: Measurement, name: str, assume: Assume) -> Effect:
    config, share = measurement.config, _BACKGROUND
    if not (torque := config.corrections.background.torque).is_placeholder:
        share = _size(torque) / nominal_torque_Nm(config)
    return Effect.of_result(name, 1 - assume(share))


def _pressure(measurement: Measurement, name: str, assume: Assume) -> Effect:
    config, per_pascal = measurement.config, _PER_PASCAL
    if not (coefficient := config.corrections.pressure.coefficient).is_placeholder:
        per_pascal = _size(coefficient) / nominal_torque_Nm(config)
    pressure_Pa = min(abs(_recorded(measurement, "pressure_Pa", _PRESSURE_PA)), _MOST_PRESSURE_PA)
    return Effect.of_result(name, 1 - assume(per_pascal * pressure_Pa))


def _integration_time(measurement: Measurement) -> Effect:
    """Cover all of the correction for the bridge's averaging over a swing."""
    config, name = measurement.config, "bridge integration time"
    correction = 1 - np.sinc(config.pendulum.frequency * config.bridge.integration_time)
    error = measurement.assumed(name, "bridge.integration_time", float(correction))
    return Effect(name, electric=1 + error)


_COVERS: dict[str, Callable[[Measurement, str, Assume], Effect]] = {
    "air_buoyancy": _air_buoyancy,
    "air_index": _air_index,
    "thermal_expansion": _thermal_expansion,
    "anelasticity": _anelasticity,
    "disc": _disc,
    "density_gradients": _density_gradients,
    "background": _background,
    "pressure": _pressure,
}
