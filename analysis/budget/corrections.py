"""The corrections for known physical effects. docs/analysis.md gives their equations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from GTC import exp

from bigg.analysis.budget.ledger import Effect, Ledger, Uncertain
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.sensitivities import exponents
from bigg.analysis.reduction.environment import during_dwells
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.config.budget import Input
from bigg.core.errors import InputError

# The logarithm is that of a sinusoidal torque; the harmonics of the real one lower it a little.
_ANELASTIC_MODEL = Input(u=0.1, source="harmonics of the switching")


@dataclass(frozen=True)
class Case:
    """One method in one campaign, on its way to G."""

    run: RunData
    config: Config
    signal: Signal
    ledger: Ledger

    def input(self, key: str) -> Uncertain:
        """Return the input at a key of the configuration, such as `budget.bridge`."""
        entry = self.config
        for part in (parts := key.split(".")):
            entry = getattr(entry, part)
        assert isinstance(entry, Input)
        return self.ledger.systematic(": ".join(parts[1:]).replace("_", " "), entry)

    def recorded(self, column: str, correction: str) -> float:
        """Return the mean of an environment column, weighted as the dwells are in ΔN."""
        dwells = self.signal.dwells
        values = during_dwells(self.run.environment, column, dwells)
        if np.isnan(values).any():
            raise InputError(
                f"corrections.{correction} needs {column}, which run {self.run.uid[:8]} did not "
                f"record; analyse it with --set corrections.{correction}.enabled=false."
            )
        sign = np.where(dwells["position"] == "ccw", 1.0, -1.0)
        return float(np.average(values, weights=sign * dwells["weight"]))


def corrections(case: Case) -> Iterator[Effect]:
    """Yield the effect of each correction that is enabled."""
    for name, settings in case.config.corrections:
        if settings.enabled:
            yield _CORRECTIONS[name](case)


def expansion(case: Case, name: str, disc_K: Uncertain, carousel_K: Uncertain) -> Effect:
    """Return the effect of warming disc and carousel, each with its cylinders, by so much."""
    disc, carousel, cylinders = (
        case.input(f"corrections.thermal_expansion.{part}")
        for part in ("disc", "carousel", "cylinders")
    )
    of = exponents(mass_model(case.config))
    gamma = (of.test_pitch * disc + of.test_size * cylinders) * disc_K
    gamma += (of.source_pitch * carousel + of.source_size * cylinders) * carousel_K
    inertia = 2 * ((1 - of.size_share) * disc + of.size_share * cylinders) * disc_K
    return Effect.of_geometry(name, exp(gamma), exp(inertia))


def _air_buoyancy(case: Case) -> Effect:
    density = case.config.corrections.air_buoyancy.source_density
    if sources := case.config.masses.source:
        volume_m3 = sum(math.pi * (c.radius**2 - c.bore**2) * c.height for c in sources)
        density = sum(c.mass for c in sources) / volume_m3
    air_density = case.input("corrections.air_buoyancy.air_density")
    return Effect("air buoyancy", gamma=1 - air_density / density)


def _air_index(case: Case) -> Effect:
    return Effect.of_angle("air index", 1 + case.input("corrections.air_index.refractivity"))


def _thermal_expansion(case: Case) -> Effect:
    reference_K = case.config.corrections.thermal_expansion.reference
    disc_K, carousel_K = (
        case.recorded(column, "thermal_expansion") - reference_K
        for column in ("disc_K", "carousel_K")
    )
    if max(abs(disc_K), abs(carousel_K)) > 50:
        raise InputError(
            f"Run {case.run.uid[:8]} has the disc at {disc_K + reference_K:.1f} K and the carousel "
            f"at {carousel_K + reference_K:.1f} K, too far from the reference of {reference_K} K "
            "for corrections.thermal_expansion; temperatures must be in kelvin."
        )
    return expansion(case, "thermal expansion", disc_K, carousel_K)


def _anelasticity(case: Case) -> Effect:
    if case.signal.mode == "servo":  # It does not twist the strip.
        return Effect("anelasticity")
    fitted = case.signal.frequency_Hz
    swing_Hz = fitted.value if fitted else case.config.pendulum.frequency
    switch_Hz = 1 / (2 * np.median(np.diff(case.signal.dwells["start_s"])))
    softening = 2 / math.pi * math.log(swing_Hz / switch_Hz)
    model = 1 + case.ledger.systematic("anelasticity: model", _ANELASTIC_MODEL)
    loss = case.input("corrections.anelasticity.loss")
    return Effect("anelasticity", spring=1 - softening * loss * model)


def _disc(case: Case) -> Effect:
    return Effect("disc", gamma=1 + case.input("corrections.disc.share"))


def _density_gradients(case: Case) -> Effect:
    turn_rad = math.radians(case.config.masses.turn)
    change = case.input("corrections.density_gradients.cosine") * math.cos(turn_rad)
    change += case.input("corrections.density_gradients.sine") * math.sin(turn_rad)
    return Effect("density gradients", gamma=1 + change)


def _background(case: Case) -> Effect:
    return Effect("background", torque_Nm=-case.input("corrections.background.torque"))


def _pressure(case: Case) -> Effect:
    gauge = 1 + case.input("corrections.pressure.gauge")
    pressure_Pa = case.recorded("pressure_Pa", "pressure") * gauge
    coefficient = case.input("corrections.pressure.coefficient")
    return Effect("pressure", torque_Nm=-coefficient * pressure_Pa)


_CORRECTIONS: dict[str, Callable[[Case], Effect]] = {
    "air_buoyancy": _air_buoyancy,
    "air_index": _air_index,
    "thermal_expansion": _thermal_expansion,
    "anelasticity": _anelasticity,
    "disc": _disc,
    "density_gradients": _density_gradients,
    "background": _background,
    "pressure": _pressure,
}
