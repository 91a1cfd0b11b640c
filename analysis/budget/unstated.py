"""What real data leave unstated is not zero: it stops the result, or widens its uncertainty."""

import math
from collections.abc import Collection, Iterator
from functools import partial

import numpy as np

from bigg.analysis.budget.corrections import EQUATIONS, Read, expansion, gas
from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.channels import during_dwells
from bigg.core.errors import InputError

# Each is a standard uncertainty as large as such an effect usually is.
_BACKGROUND = 50e-6  # Of ΔN.
_PRESSURE_PA = 1e-3  # Where none was recorded.
_MOST_PRESSURE_PA = 1.0  # Above this, the gas's torques no longer grow with its pressure.
_WARMING_K = 2.0  # Of the whole balance, since its sizes were measured.
_DIFFERENCE_K = 0.3  # Between disc and carousel.
_LOSS = 1e-4  # Of a fibre whose Q is not stated.
_MOST_LOSS = 1e-3  # A lower Q comes from the air or a damper, and not from the fibre.


def check_constants(measurement: Measurement) -> None:
    """Refuse a real result that would rest on a constant of the default balance."""
    config, signal = measurement.config, measurement.signal
    if not measurement.run.is_real or config.dumbbell.is_given:
        return
    method = measurement.method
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
    config = measurement.config
    passed_over = [*passed_over, *config.masses.corrections_within]
    for name, correction in config.corrections:
        if name not in passed_over and "enabled" not in correction.model_fields_set:
            equation = _WITHOUT_SENSORS.get(name, EQUATIONS[name])
            yield equation(measurement, partial(_unknown, measurement, name))
    if measurement.method.is_locked and not config.states("bridge.integration_time"):
        # All of the correction for the bridge's averaging over a swing is covered.
        size = float(1 - np.sinc(config.pendulum.frequency * config.bridge.integration_time))
        error = measurement.assumed("bridge integration time", "bridge.integration_time", size)
        yield Effect("bridge integration time", electric=1 + error)


def _unknown(measurement: Measurement, correction: str, key: str) -> Uncertain:
    """Return an error of mean 0 in the place of a correction's input."""
    name = f"{correction.replace('_', ' ')}, uncorrected"
    size = _size(measurement, correction, key)
    return measurement.assumed(name, f"corrections.{correction}.enabled", size, key)


def _size(measurement: Measurement, correction: str, key: str) -> float:
    """Return how large an input may be: as it is stated, or else as is usual on such a balance."""
    config = measurement.config
    if correction == "thermal_expansion":
        reference_K = config.corrections.thermal_expansion.reference
        disc_K = _recorded(measurement, "disc_K", reference_K)
        if key == "warming":
            return math.hypot(_WARMING_K, disc_K - reference_K)
        return math.hypot(_DIFFERENCE_K, _recorded(measurement, "carousel_K", disc_K) - disc_K)
    entry = config.setting(f"corrections.{correction}.{key}")
    size = math.hypot(entry.value, entry.u)
    if key == "share" and (beam := config.dumbbell.beam_inertia):
        # The beam's share of Γ is about that of the inertia.
        return max(size, beam.value / mass_model(config).inertia_kg_m2)
    usual = {
        "loss": min(1 / config.pendulum.q, _MOST_LOSS) if config.states("pendulum.q") else _LOSS,
        "torque": _BACKGROUND * measurement.nominal_Nm,
    }
    return usual.get(key, size) if entry.is_placeholder else size


def _recorded(measurement: Measurement, column: str, otherwise: float) -> float:
    values = during_dwells(measurement.run.environment, column, measurement.signal.dwells)
    return otherwise if np.isnan(values).any() else float(values.mean())


def _thermal_expansion(measurement: Measurement, read: Read) -> Effect:
    disc_K = read("warming")
    return expansion(measurement, "thermal expansion", disc_K, disc_K + read("difference"))


def _pressure(measurement: Measurement, read: Read) -> Effect:
    pressure_Pa = min(abs(_recorded(measurement, "pressure_Pa", _PRESSURE_PA)), _MOST_PRESSURE_PA)
    return gas(measurement, read, pressure_Pa)


_WITHOUT_SENSORS = {"thermal_expansion": _thermal_expansion, "pressure": _pressure}
"""In the place of the equations that need readings, which the data may lack."""
