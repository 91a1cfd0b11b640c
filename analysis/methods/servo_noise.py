"""The noise that the swings and the loop are expected to add to the servo's ΔN."""

import math
from collections.abc import Sequence

import numpy as np

from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.reduction.estimators import mean_squares_V2
from bigg.analysis.reduction.gradients import Gradient
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.loop import configured_conditions, configured_loop
from bigg.core.schedule import Step, swing_s
from bigg.servo.linear import Model
from bigg.servo.performance import noise


def loop_noise_Nm2_s(config: Config) -> float:
    """Return the white noise that equals the pendulum's momentum at the two ends of a mean."""
    model, conditions = Model(configured_loop(config)), configured_conditions(config)
    if not model.is_stable:  # No campaign begins with it.
        return 0.0
    # A three-dwell difference has 1.5 times the variance of one dwell.
    return noise(model, conditions).added_Nm ** 2 / 1.5 * conditions.window_s


def swing_noise_F_rad(config: Config) -> float:
    """Return the scatter of one swing's gradient, for a bridge noise of 1 F in 1 s."""
    return math.sqrt(2 / swing_s(config)) / config.swing.amplitude


def gradient_noise_Nm(config: Config, steps: Sequence[Step], signal: Signal) -> float:
    """Return the uncertainty that the swings of these steps leave in ΔN."""
    if config.masses.sources_removed:
        return 0.0
    # Interpolation is linear, so the dwells between two blocks act as one at their mean time.
    stretch, size = signal.dwells["series"].to_numpy(), np.abs(signal.triples.mean_weights())
    share = np.bincount(stretch, size) / size.sum()
    time_s = np.bincount(stretch, signal.triples.time_s) / np.bincount(stretch)

    blocks = [step for step in steps if step.kind == "block"]
    swings = np.array([block.swings for block in blocks])
    middles_s = np.array([[block.start_s] for block in blocks]) + swing_s(config) * (
        swings.cumsum(axis=1) - swings / 2
    )
    actuator, half_Nm = config.actuator, nominal_torque_Nm(config) / 2
    per_k = (_squares_V2(config, -half_Nm) - _squares_V2(config, half_Nm)) / 2
    swing_F_rad = config.noise.capacitance * swing_noise_F_rad(config)
    stiffness = configured_loop(config).stiffness_Nm_rad
    parts = []
    for i, k in enumerate((actuator.k12, actuator.k13, actuator.k23)):
        gradient = Gradient(
            time_s=middles_s[:, i],
            k_F_rad=np.full(len(blocks), k),
            u_k_F_rad=swing_F_rad / np.sqrt(swings[:, i]),
            lever_rad=np.full(len(blocks), k * config.bridge.voltage**2 / 2 / stiffness),
            curvature_F_rad2=0.0,
            u_curvature_F_rad2=4 * swing_F_rad / config.swing.amplitude / swings[:, i].sum() ** 0.5,
        )
        parts.append(gradient.u_of(time_s, share * per_k[i]))
    return math.hypot(*parts)


def _squares_V2(config: Config, electric_Nm: float) -> np.ndarray:
    """Return each pair's ⟨ΔV²⟩ when the drive, V0 ± VΔ, gives this torque."""
    reach_Nm = configured_loop(config).actuator.reach_Nm
    if abs(electric_Nm) > reach_Nm:
        raise InputError(
            f"The masses pull with {abs(electric_Nm):.3g} N m, and the actuator reaches only "
            f"{reach_Nm:.3g} N m; raise actuator.bias, or check the masses."
        )
    actuator = config.actuator
    delta_V = np.linspace(-actuator.bias, actuator.bias, 401)
    squares = mean_squares_V2(actuator.bias + delta_V, actuator.bias - delta_V, 0 * delta_V)
    torque_Nm = -np.array([actuator.k12, actuator.k13, actuator.k23]) @ squares / 2
    return np.array([np.interp(electric_Nm, torque_Nm, square) for square in squares])
