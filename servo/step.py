"""The compiled control step. Angles and torques are positive counter-clockwise.

`p` is a record of `Loop.parameters()` and `s` a `STATE` record. The pieces share one file because
numba's cache notices a change only in the file of the function that it holds.
"""

import math
from typing import Any

from numba import njit

from bigg.servo.state import DAC_SPAN_V, Command, Regime

RAMP_TICKS = 4  # A tripped drive falls from full scale to zero in this many.

compiled = njit(cache=True, error_model="numpy", forceinline=True)


@compiled
def step(p: Any, s: Any, angle_rad: float) -> bool:
    """Take one frame, NaN if it is missing. Return True on a tick, when `s` holds a new drive.

    Parameters
    ----------
    p
        The one record of `Loop.parameters()`.
    s
        The one record of `new_state()`. It is changed in place.
    angle_rad
        The frame's angle, positive counter-clockwise.

    Examples
    --------
    The first frame is a tick.

    >>> from bigg.servo import Loop, new_state
    >>> parameters, state = Loop(frames_per_tick=3).parameters(), new_state()
    >>> [step(parameters[0], state[0], 0.0) for _ in range(4)]
    [True, False, False, True]
    """
    if abs(angle_rad) >= p.angle_range:
        s.out_of_range = 1
        angle_rad = math.nan
    _predict(p, s)
    if math.isnan(angle_rad):
        s.blind_frames += 1
        s.missing += 1
        angle_rad = s.offset_rad + s.twist_rad
    else:
        s.blind_frames = 0
        _update(p, s, angle_rad)
    is_tick = s.frame == 0
    _average(p, s, angle_rad)
    s.frame = s.frame + 1 if s.frame + 1 < p.frames_per_tick else 0
    if is_tick:
        _tick(p, s)
    return is_tick


@compiled
def _predict(p: Any, s: Any) -> None:
    twist, rate = s.twist_rad, s.rate_rad_s
    s.twist_rad = p.f00 * twist + p.f01 * rate + p.g0 * s.torque_Nm
    s.rate_rad_s = p.f10 * twist + p.f11 * rate + p.g1 * s.torque_Nm
    # P = F P Fᵀ + Q. A torque step moves offset and twist oppositely, so Q lies along (1, −1, 0).
    a, b = p.f00 * s.p11 + p.f01 * s.p12, p.f00 * s.p12 + p.f01 * s.p22
    c, d = p.f10 * s.p11 + p.f11 * s.p12, p.f10 * s.p12 + p.f11 * s.p22
    s.p00 += p.offset_variance
    s.p01, s.p02 = p.f00 * s.p01 + p.f01 * s.p02 - p.offset_variance, p.f10 * s.p01 + p.f11 * s.p02
    s.p11 = a * p.f00 + b * p.f01 + p.offset_variance
    s.p12 = a * p.f10 + b * p.f11
    s.p22 = c * p.f10 + d * p.f11


@compiled
def _update(p: Any, s: Any, angle_rad: float) -> None:
    if not s.started:  # Nothing is known but this angle; any swing up to the window may be there.
        s.started = 1
        s.offset_rad, s.twist_rad, s.rate_rad_s = angle_rad, 0.0, 0.0
        s.p00 = s.p11 = p.lock_window**2
        s.p22 = (p.lock_window * p.omega) ** 2
        s.p01 = s.p02 = s.p12 = 0.0
        # It also stands in for the frames of this tick that went missing before it.
        s.previous_rad = angle_rad
        s.sum_rad = angle_rad * ((s.frame - 1) % p.frames_per_tick)
    h0, h1, h2 = s.p00 + s.p01, s.p01 + s.p11, s.p02 + s.p12  # P Hᵀ, with H = (1, 1, 0).
    weight = 1 / (h0 + h1 + p.angle_variance)
    k0, k1, k2 = h0 * weight, h1 * weight, h2 * weight
    innovation = angle_rad - s.offset_rad - s.twist_rad
    s.offset_rad += k0 * innovation
    s.twist_rad += k1 * innovation
    s.rate_rad_s += k2 * innovation
    s.p00 -= k0 * h0
    s.p01 -= k0 * h1
    s.p02 -= k0 * h2
    s.p11 -= k1 * h1
    s.p12 -= k1 * h2
    s.p22 -= k2 * h2


@compiled
def _average(p: Any, s: Any, angle_rad: float) -> None:
    """Integrate the angle from tick to tick: trapezoids, with Gregory's end correction."""
    rise = angle_rad - s.previous_rad
    s.sum_rad += angle_rad - rise / 2
    if s.frame == 1 or p.frames_per_tick == 1:
        s.sum_rad += rise / 12
    if s.frame == 0:
        s.mean_rad = (s.sum_rad - rise / 12) / p.frames_per_tick
        s.missed = s.missing
        s.sum_rad = s.missing = 0.0
    s.previous_rad = angle_rad


@compiled
def _tick(p: Any, s: Any) -> None:
    s.ticks += 1
    s.injected_Nm = 0.0
    _choose_regime(p, s)
    if s.regime == Regime.FREE.value:
        _apply(p, s, 0.0, 0.0)
    elif s.regime == Regime.MANUAL.value:
        _apply(p, s, s.manual1_V, s.manual2_V)
    elif s.regime == Regime.TRIPPED.value:
        fall_V = 2 * p.bias_V / RAMP_TICKS
        _apply(p, s, s.v1_V - fall_V, s.v2_V - fall_V)
    else:
        if s.regime == Regime.LOCKED.value:
            wanted_Nm = _control(p, s)
        elif s.regime == Regime.CAPTURING.value:
            wanted_Nm = _damp(p, s)
        else:
            wanted_Nm = _pump(p, s)
        torque_Nm = min(max(wanted_Nm, p.low_Nm), p.high_Nm)
        s.saturated_ticks = s.saturated_ticks + 1 if torque_Nm != wanted_Nm else 0
        delta_V = _invert(p, torque_Nm)
        _apply(p, s, p.bias_V + delta_V, p.bias_V - delta_V)
        return
    s.saturated_ticks = 0


@compiled
def _choose_regime(p: Any, s: Any) -> None:
    is_new = s.commands != s.commands_seen
    s.commands_seen = s.commands
    is_blind = s.out_of_range or s.blind_frames >= p.timeout_frames
    s.out_of_range = 0
    angle_rad = s.offset_rad + s.twist_rad
    if s.command == Command.FREE.value:
        s.regime = Regime.FREE.value
    elif is_blind or (s.regime == Regime.TRIPPED.value and not is_new):
        s.regime = Regime.TRIPPED.value
    elif not s.started:
        s.regime = Regime.FREE.value
    elif s.command == Command.MANUAL.value:
        s.regime = Regime.MANUAL.value
    elif s.command == Command.PUMP.value:
        s.regime = Regime.PUMPING.value
    elif s.regime == Regime.LOCKED.value:
        # A double integrator that saturates for long can ring for ever; damping cannot.
        is_stuck = s.saturated_ticks * p.tick_s * p.omega > math.pi
        if is_stuck or abs(angle_rad - s.setpoint_rad) > p.lock_window:
            s.regime = Regime.CAPTURING.value
    elif math.hypot(angle_rad - s.target_rad, s.rate_rad_s / p.omega) < p.capture_window:
        _take_over(p, s)
    else:
        s.regime = Regime.CAPTURING.value


@compiled
def _take_over(p: Any, s: Any) -> None:
    """Start the controller without a bump, as if it had always held the torque now needed."""
    s.regime = Regime.LOCKED.value
    s.hold_Nm = p.stiffness * (s.target_rad - s.offset_rad)
    s.error_rad = s.target_rad - s.offset_rad - s.twist_rad
    s.error_sum_rad = 0.0
    s.output_z1, s.output_z2 = _at_rest(p.output_filter, s.hold_Nm)
    s.setpoint_z1, s.setpoint_z2 = _at_rest(p.setpoint_filter, s.target_rad)


@compiled
def _control(p: Any, s: Any) -> float:
    """Return the torque of the PID controller with its double integrator and output filter."""
    s.setpoint_rad, s.setpoint_z1, s.setpoint_z2 = _filter(
        p.setpoint_filter, s.target_rad, s.setpoint_z1, s.setpoint_z2
    )
    error = s.setpoint_rad - s.offset_rad - s.twist_rad
    if not s.saturated_ticks:  # Anti-windup: the integrators rest while the actuator cannot follow.
        s.error_sum_rad += error
        s.hold_Nm += p.kii * s.error_sum_rad
    raw_Nm = p.kp * error + p.kd * (error - s.error_rad) + p.ki * s.error_sum_rad + s.hold_Nm
    s.error_rad = error
    torque_Nm, s.output_z1, s.output_z2 = _filter(p.output_filter, raw_Nm, s.output_z1, s.output_z2)
    if s.injection_Nm:
        s.injected_Nm = s.injection_Nm * math.sin(2 * math.pi * s.injection_Hz * s.ticks * p.tick_s)
    return torque_Nm + s.injected_Nm


@compiled
def _damp(p: Any, s: Any) -> float:
    """Return the torque that moves the equilibrium to the target and damps the swing."""
    s.setpoint_rad = s.target_rad
    return p.stiffness * (s.target_rad - s.offset_rad - p.damping * s.rate_rad_s / p.omega)


@compiled
def _pump(p: Any, s: Any) -> float:
    """Return a torque in phase with the rate, which brings the amplitude to the one asked for."""
    speed_rad = s.rate_rad_s / p.omega
    amplitude_rad = math.hypot(s.twist_rad, speed_rad)
    push = speed_rad / amplitude_rad if amplitude_rad > p.capture_window else 1.0
    return p.damping * p.stiffness * (s.amplitude_rad - amplitude_rad) * push


@compiled
def _invert(p: Any, torque_Nm: float) -> float:
    """Return the VΔ that gives a torque within the limits, by the three-gradient equation."""
    a = -(4 * p.k12 + p.k13 + p.k23) / 2
    b = (p.k23 - p.k13) * p.bias_V
    c = torque_Nm + (p.k13 + p.k23) * p.bias_V**2 / 2
    return 2 * c / (b + math.sqrt(max(b * b + 4 * a * c, 0.0)))


@compiled
def _apply(p: Any, s: Any, v1_V: float, v2_V: float) -> None:
    s.v1_V = v1 = min(max(v1_V, 0.0), 2 * p.bias_V)
    s.v2_V = v2 = min(max(v2_V, 0.0), 2 * p.bias_V)
    s.dac1_V = DAC_SPAN_V * (v1 / p.bias_V - 1)
    s.dac2_V = DAC_SPAN_V * (v2 / p.bias_V - 1)
    s.torque_Nm = -(p.k12 * (v1 - v2) ** 2 + p.k13 * v1**2 + p.k23 * v2**2) / 2


@compiled
def _filter(c: Any, x: float, z1: float, z2: float) -> tuple[float, float, float]:
    y = c[0] * x + z1
    return y, c[1] * x - c[3] * y + z2, c[2] * x - c[4] * y


@compiled
def _at_rest(c: Any, x: float) -> tuple[float, float]:
    return (1 - c[0]) * x, (c[2] - c[4]) * x
