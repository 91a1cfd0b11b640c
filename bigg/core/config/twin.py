"""The truth of the simulated apparatus. Only the twin reads it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from bigg.core.config.base import Duration, Interval, NonNegative, Number, Positive, Section
from bigg.core.config.instruments import ALWAYS, DRIVE

Relative = Annotated[Number, Field(gt=-0.5, lt=0.5)]
Small = Annotated[Number, Field(gt=-0.01, lt=0.01)]
Expansion = Annotated[Number, Field(gt=-1e-4, lt=1e-4)]
Temperature = Annotated[Number, Field(ge=240, le=350)]
Kelvins = Annotated[Number, Field(ge=-50, le=50)]
Warming = Annotated[Number, Field(ge=0, le=50)]
Rate = Annotated[Number, Field(ge=-0.01, le=0.01)]
Bandwidth = Annotated[Number, Field(ge=1e3)]
Linked = Literal[*ALWAYS, *DRIVE, "thermometers", "gauge"]  # type: ignore[valid-type]

MOST_PERIODIC = 8
LINK_KINDS = ("timeout", "garbage", "dropped", "power_cycle")


class PeriodicError(Section):
    """The autocollimator adds amplitude × sin(2π angle / period + phase) to the angle it sees."""

    amplitude: Annotated[Number, Field(gt=-1e-5, lt=1e-5)]
    """rad."""
    period: Annotated[Number, Field(ge=1e-7)]
    """rad."""
    phase: Number = 0.0
    """rad."""


class ScheduledFault(Section):
    """One fault. It strikes when the thing is first used at or after `at`."""

    kind: Literal[
        "timeout",
        "garbage",
        "dropped",
        "power_cycle",
        "lost_beam",
        "lost_reference",
        "earthquake",
        "stuck_carousel",
        "stuck_relay",
        "temperature_step",
    ]
    at: Duration
    """Time since the twin began, s."""
    duration: Interval | None = None
    """From the strike until it clears, s. Default: it never does."""
    instrument: Linked | None = None
    """For a time-out, garbage, a dropped connection or a power cycle."""
    size: Number | None = None
    """Of an earthquake, the swing that it gives (500e-6 rad); of a temperature step, 10 K;
    of a lost reference, how fast generator 2 then runs ahead (1e-3 rad/s)."""
    contact: str | None = None
    """The relay that sticks, such as "1-drive". Default: the next to close, grounds apart."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.kind in LINK_KINDS) != (self.instrument is not None):
            raise ValueError(
                f"an instrument goes with the kinds {', '.join(LINK_KINDS)}, and no other"
            )
        return self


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
    """dC12/dθ at the start and the free equilibrium, F/rad. Each follows [actuator] unless set."""
    k13: Number = -54.235e-12
    """dC13/dθ likewise, F/rad."""
    k23: Number = 55.650e-12
    """dC23/dθ likewise, F/rad."""
    curvatures: tuple[Number, Number, Number] = (0.0, 110e-12, 110e-12)
    """d²C/dθ² of pairs 12, 13 and 23, F/rad²."""
    capacitances: tuple[Positive, Positive, Positive] = (5.6e-12, 22.0e-12, 23.4e-12)
    """Of pairs 12, 13 and 23, F."""
    transformer_errors: tuple[Relative, Relative] = (0.006, 0.004)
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
    """A further relative error of the angle over the Cavendish deflection."""
    voltmeter_gain_errors: tuple[Relative, Relative] = (0.0, 0.0)
    """reading = (1 + this) × truth, for each voltmeter."""
    bridge_gain_error: Relative = 0.0
    """reading = (1 + this) × truth."""
    inertia_error: Relative = 0.0
    """truth = (1 + this) × the configured inertia."""
    frequency_error: Relative = 0.0
    """truth = (1 + this) × the configured frequency."""
    q: Annotated[Number, Field(ge=10)] | None = None
    """The true quality factor. Default: pendulum.q."""
    gamma_error: Relative = 0.0
    """truth = (1 + this) × the configured Γ."""
    disc_inertia_error: Relative = 0.0
    """truth = (1 + this) × masses.disc_inertia."""
    stiffness_error: Relative = 0.0
    """Static stiffness = (1 + this) × that at the swing frequency, apart from `strip_loss`."""
    clock_error: Relative = 0.0
    """An interval on the host's clock, and on its UTC, = (1 + this) × truth."""
    mass_errors: tuple[Small, Small] = (0.0, 0.0)
    """truth = (1 + this) × the configured mass, for the sources and for the test masses."""
    pitch_errors: tuple[Small, Small] = (0.0, 0.0)
    """truth = (1 + this) × their configured distance from the strip, likewise."""
    bodies_seed: Annotated[int, Field(ge=0)] | None = None
    """If given, the true bodies are drawn from their stated uncertainties with this seed."""
    temperature_errors: tuple[Kelvins, Kelvins] = (0.0, 0.0)
    """truth − reading, for the disc and the carousel, K."""
    gauge_error: Annotated[Number, Field(gt=-1)] = 0.0
    """truth = (1 + this) × the gauge's reading."""

    air_density: Annotated[Number, Field(ge=0, le=50)] = 0.0
    """Around the sources, kg/m³."""
    source_density: Annotated[Number, Field(ge=100)] = 8900.0
    """kg/m³. A geometry replaces it."""
    air_refractivity: Small = 0.0
    """n − 1 of the air around the autocollimator."""
    temperatures: tuple[Temperature, Temperature, Temperature] = (293.15, 293.15, 293.15)
    """Of disc, carousel and room, as read, K. Sizes hold at the reference of thermal_expansion."""
    expansions: tuple[Expansion, Expansion, Expansion] = (23e-6, 23e-6, 17e-6)
    """Coefficients of the disc, the carousel and the cylinders, 1/K."""
    strip_loss: Small = 0.0
    """The part of 1/Q that is the strip's anelasticity."""
    disc_share: Relative = 0.0
    """What the disc adds to Γ, relative."""
    density_gradient: Relative = 0.0
    """What uneven sources add to Γ at most, relative."""
    density_direction: Number = 0.0
    """The masses.turn at which they do, degrees."""
    background_torque: Number = 0.0
    """Torque difference of the empty carousel, N m."""
    pressure: Positive = 1e-4
    """In the vacuum can, as read, Pa."""
    pressure_torque: Number = 0.0
    """Torque difference that the gas adds, N m/Pa."""

    tilt_coupling: Number = 0.0
    """Torque on the pendulum for a tilt of the floor, N m/rad."""
    carousel_tilt: Small = 0.0
    """The tilt with the masses at ccw, rad. Its negative holds at cw."""
    magnetic_coupling: Number = 0.0
    """Torque on the pendulum for a magnetic field, N m/T."""
    source_field: Small = 0.0
    """The field with the masses at ccw, T. Its negative holds at cw."""
    heat_coupling: Number = 0.0
    """Torque for one kelvin of the motor's warming and one pascal of gas, N m/(K Pa)."""
    motor_heat: tuple[Warming, Warming] = (0.0, 0.0)
    """Warming of the motor by a whole move of 60 s, to ccw and to cw, if no heat were lost, K."""
    motor_cooling_time: Annotated[Interval, Field(ge=1)] = 900.0
    """In which that warming falls to 1/e, s."""
    room_cycle: Warming = 0.0
    """Amplitude of the room's daily cycle, K."""
    zero_per_kelvin: Number = 0.0
    """Torque that follows that cycle, N m/K."""
    gradients_per_kelvin: Small = 0.0
    """Relative change of all gradients that follows it, 1/K."""
    cable_error: Small = 0.0
    """Voltage on an electrode = (1 + this × (frequency / 1 kHz)²) × that at its voltmeter."""
    voltmeter_bandwidths: tuple[Bandwidth, Bandwidth] = (36e3, 36e3)
    """Corner of each voltmeter's input filter, Hz. The analysis supposes 36 kHz."""
    bias_coupling: Annotated[Number, Field(gt=-1e-4, lt=1e-4)] = 0.0
    """While driven, every gradient is (1 + this × bias²) times what the bridge measures, 1/V²."""
    periodic_errors: Annotated[tuple[PeriodicError, ...], Field(max_length=MOST_PERIODIC)] = ()
    """Of the autocollimator, each as { amplitude, period, phase }, in rad."""
    pendulum_mode_leak: Small = 0.0
    """Amplitude, as read, of the pendulum mode that the start of a 60 s move excites, rad."""
    pendulum_mode_frequency: Positive = 1.25
    """Of that mode, in which the pendulum swings sideways, Hz."""
    pendulum_mode_decay_time: Interval = 300.0
    """In which its amplitude falls to 1/e, s."""
    torque_flicker: NonNegative = 0.0
    """1/f noise of the torque: its one-sided amplitude density times √f, N m."""
    slip_size: NonNegative = 0.0
    """Scale of sudden steps of the strip's zero, which have heavy tails (Student's t, 3), N m."""
    slip_interval: Interval = 3600.0
    """Mean time between two of them, s."""

    voltmeter_warming: tuple[Rate, Rate] = (0.0, 0.0)
    """Of each voltmeter, K/s. Its gain follows at 2 ppm/K until ACAL."""

    start_state: Annotated[int, Field(ge=0, strict=True)] | None = None
    """Seed of the settings in which a last user has left the instruments. Default: power-on's."""
    start_state_by_hand: bool = True
    """Whether those include settings that no command can change, such as a voltmeter's switch."""
    bridge_fixed_frequencies: bool = False
    """Whether the bridge lacks the option for any frequency, and takes the nearest of 33."""
    sync_needs_output: bool = False
    """Whether a generator's Sync stops while its output is off. Nobody has confirmed either."""
    faults: tuple[ScheduledFault, ...] = ()
    """Faults to suffer, each a [[twin.faults]] table; see docs/guides/unattended.md."""
