"""Settings that suit a balance. Each function returns the configuration with its own changed."""

import math
from dataclasses import replace

from bigg.analysis.physics.masses import mass_model, nominal_torque_Nm
from bigg.analysis.physics.move_timing import kick_rad
from bigg.analysis.reduction.settling import settling_s
from bigg.core.config import Config, revise
from bigg.core.errors import InputError
from bigg.core.loop import configured_conditions, configured_loop, with_tuning
from bigg.servo.linear import Model
from bigg.servo.performance import transient
from bigg.servo.tune import Limits, tune

_SWING_ROOM = 1.5  # In amplitudes: for a run's own margin, the bridge's pull, and drift.
_BRIDGE_PULL = 0.1  # Of the amplitude. A change of pair then leaves the swing within its 20 %.
_HIGHEST_DRIVE = 0.92  # Of max_voltage, which leaves room for an error of the transformers.
_REACH = 4.0  # In ΔN. A move takes about one, with its overshoot; the rest is for drift and noise.
_PUMPED = 2.0  # The swing, in twists that the actuator can hold, that a period of pumping gives.
_MOST_PUMPED = 24.0  # Likewise, what six periods at full drive give.
_RELEASED = 3.0  # In deflections: how far the pendulum goes if a quick move follows its release.
_KEPT_SWING = 0.6  # Of a move's kick. No timing of the moves keeps a swing of less than half.
_TUNED_DWELL_PERIODS = 15  # The tuning needs a dwell, and the best dwell needs the tuned loop.


def deflection_rad(config: Config) -> float:
    """Return the twist of the free pendulum's equilibrium with the masses at an extremum."""
    return nominal_torque_Nm(config) / 2 / configured_loop(config).stiffness_Nm_rad


def with_move(config: Config) -> Config:
    """Choose the move, never faster than the given one, and a Cavendish swing that it can keep.

    A move of one and a half periods starts no swing. One of half a period saves time.
    """
    spare_rad = _room_rad(config) - config.swing.cavendish_amplitude
    is_tight = _RELEASED * deflection_rad(config) > spare_rad
    move_s = max(config.schedule.move, round(config.period_s * (1.5 if is_tight else 0.5)))
    config, masses = revise(config, settings={"schedule.move": move_s}), mass_model(config)
    kept_rad = _KEPT_SWING * abs(kick_rad(config, masses.angle_cw_deg, masses.angle_ccw_deg))
    amplitude_rad = max(config.swing.cavendish_amplitude, _rounded(kept_rad))
    return revise(config, settings={"swing.cavendish_amplitude": amplitude_rad})


def with_swing(config: Config) -> Config:
    """Lower the gradient swing and the bridge's voltage from the given ones, as far as need be."""
    actuator, stiffness = config.actuator, configured_loop(config).stiffness_Nm_rad
    strongest_Nm = configured_loop(_with_reach(config, math.inf)).actuator.reach_Nm
    largest_rad = min(_room_rad(config) / _SWING_ROOM, _MOST_PUMPED * strongest_Nm / stiffness)
    amplitude_rad = min(config.swing.amplitude, _rounded(largest_rad))
    pull_Nm = _BRIDGE_PULL * amplitude_rad * stiffness
    highest_V = _rounded(math.sqrt(2 * pull_Nm / max(-actuator.k13, actuator.k23)))
    voltage_V = min(config.bridge.voltage, highest_V)
    return revise(config, settings={"swing.amplitude": amplitude_rad, "bridge.voltage": voltage_V})


def with_bias(config: Config, holds_masses: bool = True) -> Config:
    """Choose the bias that pumps the swing and, if it is to, holds the masses' torque.

    A higher one would add to the pendulum's stiffness, and to the pull of a wrong gradient.
    """
    pump_Nm = configured_loop(config).stiffness_Nm_rad * config.swing.amplitude / _PUMPED
    return _with_reach(config, max(pump_Nm, holds_masses * _REACH * nominal_torque_Nm(config)))


def with_loop(config: Config, excess: float | None = None) -> Config:
    """Tune the loop, and give it the time that it takes to settle and the room that it strays.

    It may raise the scatter in the given schedule by the share `excess`. By default it adds next
    to nothing in a long dwell.
    """
    noise_rad = max(config.servo.angle_noise, config.noise.angle)
    config = revise(config, settings={"servo.angle_noise": noise_rad})
    if excess is None:
        dwell_s = config.schedule.move + math.ceil(_TUNED_DWELL_PERIODS * config.period_s)
        config, limits = revise(config, settings={"schedule.dwell": dwell_s}), Limits()
        conditions = replace(configured_conditions(config), window_s=2 * dwell_s / 3)
    else:
        conditions, limits = configured_conditions(config), Limits(scatter_excess=excess)
    try:  # `bigg.servo` stands alone, so it refuses with Python's own errors.
        loop = tune(configured_loop(config), conditions, limits)
    except ValueError as error:
        raise InputError(f"{error} `bigg design --tune` takes other limits.") from None
    response = transient(Model(loop, delay_s=conditions.delay_s), conditions.move_s)
    stray_rad = nominal_torque_Nm(config) * abs(response.angle_rad).max()
    window_rad = max(config.servo.lock_window, _rounded(2 * stray_rad))
    config = revise(with_tuning(config, loop), settings={"servo.lock_window": window_rad})
    return revise(config, settings={"schedule.settle": settling_s(config)})


def _with_reach(config: Config, reach_Nm: float) -> Config:
    actuator = config.actuator
    bias_V = actuator.bias * math.sqrt(reach_Nm / configured_loop(config).actuator.reach_Nm)
    bias_V = min(bias_V, _HIGHEST_DRIVE * actuator.max_voltage / 2)
    return revise(config, settings={"actuator.bias": _rounded(bias_V)})


def _room_rad(config: Config) -> float:
    return config.autocollimator.range - abs(config.servo.setpoint or 0.0)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
