"""The pendulum, its actuator and its servo, as the experimenter believes them to be."""

from typing import Annotated

from pydantic import Field

from bigg.core.config.base import Count, Interval, NonNegative, Number, Positive, Section


class Pendulum(Section):
    """The pendulum."""

    inertia: Positive = 0.07648
    """Moment of inertia, kg m². No default on hardware."""
    frequency: Positive = 8.28e-3
    """Free frequency with the masses at an extremum, Hz."""
    q: Annotated[Number, Field(ge=10)] = 25000.0
    """Quality factor."""


class Actuator(Section):
    """Nominal values that steer the loop. The analysis uses measured ones instead."""

    k12: Number = 1.296e-12
    """dC12/dθ, F/rad."""
    k13: Annotated[Number, Field(lt=0)] = -54.235e-12
    """dC13/dθ, F/rad. Negative: electrode 1 pulls counter-clockwise."""
    k23: Positive = 55.650e-12
    """dC23/dθ, F/rad."""
    transformer_ratio: Positive = 18.2
    """Electrode voltage over generator voltage."""
    bias: Positive = 32.17
    """V0, the rms voltage on both electrodes at no torque, V. Each ranges from 0 to twice this."""
    max_voltage: Positive = 70.0
    """Highest rms voltage allowed on an electrode, V."""
    frequency: Annotated[Number, Field(ge=50, le=20000)] = 1000.0
    """Frequency of the drive and of the bridge, Hz."""


class Servo(Section):
    """The control loop."""

    kp: NonNegative = 1.0
    """Proportional gain, nN m per arcsecond."""
    kd: NonNegative = 51.0
    """Derivative gain, nN m per arcsecond."""
    ki: NonNegative = 0.03
    """Integral gain, nN m per arcsecond."""
    kii: NonNegative = 0.0002
    """Double-integral gain, nN m per arcsecond."""
    frame_time: Interval = 0.04
    """Time from one angle to the next, s."""
    frames_per_tick: Count = 15
    """Angles for each change of the drive."""
    output_filter: NonNegative = 0.04
    """Corner of the Bessel filter after the controller, Hz; 0 for none."""
    setpoint_filter: NonNegative = 0.003
    """Corner of the Bessel filter on the set point, Hz; 0 for none."""
    angle_noise: Positive = 200e-9
    """Noise of one angle that the Kalman filter assumes, rad."""
    process_noise: Positive = 1e-11
    """Step of the unknown torque in one frame that the Kalman filter assumes, N m."""
    setpoint: Number | None = None
    """Angle φ at which to hold, rad. Default: the free equilibrium with no gravity torque."""
    lock_window: Positive = 300e-6
    """Farther than this from the set point, the lock is lost and captured anew, rad."""
    angle_timeout: Interval = 5.0
    """Without a valid angle for this long, the drive ramps to zero, s."""


class Swing(Section):
    """Free oscillations."""

    amplitude: Positive = 730e-6
    """Amplitude at which the gradients are measured, rad."""
    periods: Annotated[Number, Field(ge=1, le=100)] = 1.5
    """Length of one gradient swing, in periods."""
    cavendish_amplitude: Positive = 60e-6
    """What free dwells keep, by the timing of the moves, to measure the period, rad."""


class Noise(Section):
    """The noise that the experimenter expects: for forecasts, and for runs too short to show it."""

    angle: NonNegative = 200e-9
    """Of one frame, rad."""
    torque: NonNegative = 5.21e-11
    """White torque noise in one frame, N m."""
    torque_walk: NonNegative = 3.1e-14
    """Random walk of the torque: its one-sided amplitude density times f, N m √Hz."""
    capacitance: NonNegative = 58e-18
    """Of a bridge reading of 1 s, F."""
