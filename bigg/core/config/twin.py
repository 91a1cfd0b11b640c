"""The truth of the simulated apparatus. Only the twin reads it."""

from typing import Annotated

from pydantic import Field

from bigg.core.config.base import NonNegative, Number, Positive, Section

Relative = Annotated[Number, Field(gt=-0.5, lt=0.5)]


class Twin(Section):
    """The truth of the simulated apparatus. The servo and the analysis never read it."""

    G: Positive = 6.6743e-11
    """m³ kg⁻¹ s⁻²."""
    noise: NonNegative = 1.0
    """Scales every random noise and rounding step; 0 leaves only the systematic effects."""
    angle_noise: NonNegative = 200e-9
    """Of one frame, rad."""
    torque_noise: NonNegative = 5.21e-11
    """White torque noise in one frame, N m."""
    torque_walk: NonNegative = 3.1e-14
    """Random walk of the torque: its one-sided amplitude density times f, N m √Hz."""
    bridge_noise: NonNegative = 58e-18
    """Of a reading of 1 s, F."""
    voltmeter_noise: NonNegative = 3e-4
    """Of one sample, V."""

    drift: Number = 1e-16
    """Drift of the strip's zero, N m/s."""
    gradient_drift: Number = 2.3e-10
    """Relative growth of all gradients, per second."""
    phase: Number = 0.02
    """α, by which V2 leads V1 before any trim, rad."""
    contact_potential: Number = 0.1
    """V3, V."""
    k12: Number = 1.296e-12
    """dC12/dθ at the start, at the free equilibrium with no gravity torque, F/rad."""
    k13: Number = -54.235e-12
    """dC13/dθ likewise, F/rad."""
    k23: Number = 55.650e-12
    """dC23/dθ likewise, F/rad."""
    curvatures: tuple[Number, Number, Number] = (0.0, 110e-12, 110e-12)
    """d²C/dθ² of pairs 12, 13 and 23, F/rad²."""
    capacitances: tuple[Positive, Positive, Positive] = (5.6e-12, 22.0e-12, 23.4e-12)
    """Of pairs 12, 13 and 23, F."""
    transformer_errors: tuple[Relative, Relative] = (0.005, -0.004)
    """Relative error of each transformer's ratio."""
    voltmeter_clock_errors: tuple[Relative, Relative] = (50e-6, -50e-6)
    """By how much each voltmeter's sample interval and aperture are too long, relative."""
    frame_clock_error: Relative = 50e-6
    """By how much the autocollimator's frame time is too long, relative."""
    bridge_delay: Annotated[Number, Field(ge=0, le=5)] = 0.3
    """From the end of the bridge's integration to its reply, s."""
    initial_swing: NonNegative = 240e-6
    """Amplitude at the start, rad."""
    equilibrium: Number = -9.6963e-5
    """φ as read at the free equilibrium with no gravity torque, rad (θ = 20″)."""

    angle_gain_error: Relative = 0.0
    """reading = (1 + this) × truth."""
    angle_nonlinearity: Relative = 0.0
    """A further relative error of the angle over the Cavendish deflection; see docs/physics.md."""
    voltmeter_gain_errors: tuple[Relative, Relative] = (0.0, 0.0)
    """reading = (1 + this) × truth, for each voltmeter."""
    bridge_gain_error: Relative = 0.0
    """reading = (1 + this) × truth."""
    inertia_error: Relative = 0.0
    """truth = (1 + this) × the configured inertia."""
    frequency_error: Relative = 0.0
    """truth = (1 + this) × the configured frequency."""
    gamma_error: Relative = 0.0
    """truth = (1 + this) × the configured Γ."""
