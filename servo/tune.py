"""Gains and filters for any oscillator: the fastest loop that is robust and quiet enough."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize, nnls

from bigg.servo.linear import Model
from bigg.servo.loop import NNM_PER_ARCSEC, Loop
from bigg.servo.performance import Conditions, noise, transient

MIN_TICKS_PER_PERIOD = 8
GAIN_MARGIN = 2.0  # As a factor, up and down.
SLACK = 0.02  # The search stays this far inside each limit, which survives rounding its result.
PENALTY = 10.0  # Exceeding a limit by 1 % costs as much as settling 10 % later.
UNSTABLE = 30.0  # Worse than any stable loop.
WORTH = 0.01  # The search ends once it gains less than this share of the settling time.
FEWEST_LIFETIMES = 5.0  # No loop settles in fewer of its poles' lifetimes.
SHAPES = ((1.2, 20, 6), (1.2, 6, 3), (2.5, 15, 3), (2.5, 4, 0.5))  # From which a search starts.


@dataclass(frozen=True)
class Limits:
    """What a tuned loop must keep to.

    Each parameter is described under its field.

    >>> Limits(phase_margin_deg=50).drive_noise
    0.005
    """

    phase_margin_deg: float = 45.0
    """At least this, with the Kalman filter taken as ideal and as implemented."""
    drive_noise: float = 0.005
    """The drive's rms noise, as a fraction of the actuator's reach."""
    scatter_excess: float = 0.01
    """The fraction by which the loop may raise the scatter of a torque difference.

    It gives way if no loop that keeps to the other limits can meet it.
    """

    def __post_init__(self) -> None:
        if not 30 <= self.phase_margin_deg <= 60:
            raise ValueError(
                f"Give a phase margin from 30° to 60°, not {self.phase_margin_deg:g}°."
            )
        if not 0 < self.drive_noise <= 0.25:
            raise ValueError(
                f"Give a noise ceiling above 0 and up to 25 % of the actuator's reach, "
                f"not {100 * self.drive_noise:g} %."
            )
        if not self.scatter_excess > 0:
            raise ValueError(f"Allow the scatter to rise by more than {self.scatter_excess:g}.")


def tune(loop: Loop, conditions: Conditions = Conditions(), limits: Limits = Limits()) -> Loop:  # noqa: B008 (frozen)
    """Return `loop` with new gains, filter corners and process noise, whatever they were before.

    The search is deterministic and local. Raises ValueError if it finds no loop within the limits.

    Parameters
    ----------
    loop
        Gives the oscillator, the actuator and the timing.
    conditions
        The delay, the moves and the noise that the loop has to work with.
    limits
        The phase margin and the noise that it must keep to.

    Examples
    --------
    >>> from bigg.servo.design import design
    >>> design(tune(Loop())).implemented.margins.phase_deg >= 45
    True
    """
    longest_s = 1 / (MIN_TICKS_PER_PERIOD * loop.frequency_Hz)
    if loop.tick_s > longest_s * (1 + 1e-9):
        raise ValueError(
            f"A tick of {loop.tick_s:g} s is too long for a period of {1 / loop.frequency_Hz:g} s; "
            f"take shorter or fewer frames, for a tick of at most {longest_s:.3g} s."
        )
    for asked in (limits, replace(limits, scatter_excess=math.inf)):
        best = _search(loop, conditions, asked)
        is_within = _judge(best, conditions, asked)[1:].max() <= 0
        if is_within and Model(best, ideal_filter=True).is_stable:
            return best
    raise ValueError(
        f"No loop was found with {limits.phase_margin_deg:g}° of phase margin and a drive noise "
        f"under {100 * limits.drive_noise:g} % of the actuator's reach; raise that ceiling, "
        "or shorten the tick or the delay."
    )


def gentle(loop: Loop) -> Loop:
    """Return `loop` with gains and filters that are stable for its oscillator, with no search."""
    ring, corner, sight = SHAPES[0]
    return _rounded(_candidate(loop, np.log([0.3, 1, ring, 0.4, corner, sight])))


def _search(loop: Loop, conditions: Conditions, limits: Limits) -> Loop:
    """Scan over the speed of the loop, then let a simplex refine its shape."""

    def cost(x: np.ndarray) -> float:
        figures = _judge(_candidate(loop, x), conditions, limits)
        return figures[0] + PENALTY * np.maximum(figures[1:] + SLACK, 0).sum()

    fastest = 0.15 / (2 * math.pi * loop.frequency_Hz * loop.tick_s)
    least, x = math.inf, np.empty(0)
    for decay in fastest * 0.7 ** np.arange(40):
        if math.log(FEWEST_LIFETIMES / (decay * math.tau * loop.frequency_Hz)) > least:
            break  # This loop and all slower ones settle too late to be the best.
        for ring, corner, sight in SHAPES:
            start = np.log([decay, 1, ring, 0.4, corner, sight])
            if (its_cost := cost(start)) < least:
                least, x = its_cost, start
    for size in (0.5, 0.4, 0.2):  # A simplex collapses against a limit, so start it afresh.
        simplex = np.vstack([x, x + size * np.eye(x.size)])
        options = {"initial_simplex": simplex, "maxfev": 300, "xatol": 0.1, "fatol": WORTH / 2}
        found = minimize(cost, x, method="Nelder-Mead", options=options)
        gained, least, x = least - found.fun, found.fun, found.x
        if gained < WORTH:
            break
    return _rounded(_candidate(loop, x))


def _candidate(loop: Loop, x: np.ndarray) -> Loop:
    """Return the loop with two given pairs of poles and two given filters.

    Poles are better to search over than gains, of which only a thin sliver is any good. `x` holds
    the logarithms of one pair's decay rate in units of ω, and of five ratios to that.
    """
    decay, second_decay, ring, second_ring, corner, sight = np.exp(np.clip(x, -30, 30)).tolist()
    # One pair starts from the resonance, which a slow loop can damp but hardly move.
    ringing = math.hypot(1 / math.hypot(1, 3 * decay), decay * ring)
    poles = np.array([complex(-decay, ringing), decay * complex(-second_decay, second_ring)])
    speed = math.hypot(1, decay)
    turn = 2 * math.pi * loop.frequency_Hz * loop.tick_s
    frame_turn = turn / loop.frames_per_tick
    # About the Kalman filter's bandwidth. A faster one is too noisy to damp a swing by.
    sight = min(min(sight, 8) * speed * min(decay, 1), 1 / frame_turn)
    corner_Hz = corner * speed * loop.frequency_Hz
    noise_Nm = loop.stiffness_Nm_rad * loop.angle_noise_rad
    loop = replace(
        loop,
        output_filter_Hz=corner_Hz if corner_Hz * loop.tick_s < 0.4 else 0.0,
        # Slower than the loop, so that a new set point is followed gently.
        setpoint_filter_Hz=min(decay / 2 * loop.frequency_Hz, 0.05 / loop.tick_s),
        process_noise_Nm=sight * (1 + sight**2) * frame_turn * noise_Nm,
    )
    return _place(loop, np.exp(poles * turn))


def _place(loop: Loop, z: np.ndarray) -> Loop:
    """Return the loop whose gain is −1 at two complex `z`, as far as positive gains allow."""
    with np.errstate(all="ignore"):
        wanted = -1 / _plant(loop, z)
        terms = _terms(z)
    rows, wanted = np.vstack([terms.real, terms.imag]), np.r_[wanted.real, wanted.imag]
    if not (np.isfinite(rows).all() and np.isfinite(wanted).all()):
        return replace(loop, kp=0, kd=0, ki=0, kii=0)
    scale = np.abs(rows).max(axis=0)
    kp, kd, ki, kii = (nnls(rows / scale, wanted)[0] / scale).tolist()
    return replace(loop, kp=kp, kd=kd, ki=ki, kii=kii)


def _terms(z: np.ndarray) -> np.ndarray:
    """Return, for each `z`, what the controller makes of a unit of kp, kd, ki and kii."""
    return NNM_PER_ARCSEC * (1 - 1 / z[:, None]) ** np.array([0, 1, -1, -2])


def _plant(loop: Loop, z: np.ndarray) -> np.ndarray:
    """Return the transfer function of output filter and pendulum, in rad / N m."""
    f, g = loop.motion(loop.tick_s)
    b0, b1, b2, a1, a2 = loop.bessel(loop.output_filter_Hz)
    resonance = (z - f[0, 0]) * (z - f[1, 1]) - f[0, 1] * f[1, 0]
    pendulum = (g[0] * (z - f[1, 1]) + f[0, 1] * g[1]) / resonance
    return pendulum * (b0 * z**2 + b1 * z + b2) / (z**2 + a1 * z + a2)


def _rounded(loop: Loop) -> Loop:
    names = ("kp", "kd", "ki", "kii", "output_filter_Hz", "setpoint_filter_Hz", "process_noise_Nm")
    return replace(loop, **{name: float(f"{getattr(loop, name):.4g}") for name in names})  # type: ignore[arg-type]


def _judge(loop: Loop, conditions: Conditions, limits: Limits) -> np.ndarray:
    """Return the logarithms of a settling time and of four ratios of a figure to its limit."""
    model = Model(loop, delay_s=conditions.delay_s)
    if not (loop.ki and model.is_stable):
        return np.full(5, UNSTABLE)
    frequency_Hz = model.frequencies_Hz(160)
    z = np.exp(1j * math.tau * frequency_Hz * loop.tick_s)
    ideal_gain = _terms(z) @ (loop.kp, loop.kd, loop.ki, loop.kii) * _plant(loop, z)
    found = noise(model, conditions)
    figures = (
        _smooth_settling_s(model, conditions.move_s),
        _intrusion(model.loop_gain(frequency_Hz), limits),
        _intrusion(ideal_gain, limits),
        found.drive_Nm / (limits.drive_noise * loop.actuator.reach_Nm),
        math.sqrt(found.excess / limits.scatter_excess),
    )
    return np.log(np.maximum(figures, 1e-9))


def _intrusion(gain: np.ndarray, limits: Limits) -> float:
    """Return more than 1 if the loop enters the ellipse that its margins span on a Nichols chart.

    The ellipse keeps every crossover at its distance, and unlike a margin it changes smoothly.
    """
    phase_deg = np.angle(-gain, deg=True)
    points = np.log(np.abs(gain) + 1e-300) / math.log(GAIN_MARGIN)
    points = points + 1j * phase_deg / limits.phase_margin_deg
    sides = np.where(np.abs(np.diff(phase_deg)) < 180, np.diff(points), 0) + 1e-12
    nearest = points[:-1] + sides * np.clip((-points[:-1] / sides).real, 0, 1)
    return 1 / np.abs(nearest).min()


def _smooth_settling_s(model: Model, move_s: float) -> float:
    """Return about the time to settle to 1e-6, in a form that has no jumps to mislead a search.

    It goes by the energy left in the error, and adds the slowest pole's lifetime lest that pole
    hide just under the tolerance.
    """
    time_s, _, drive = transient(model, move_s)
    lifetime_s = -1 / model.poles_rad_s[0].real
    left = np.cumsum(((drive + 1) ** 2 * np.gradient(time_s))[::-1]) / lifetime_s
    return float(np.interp(math.log(1e-12), np.log(left + 1e-300), time_s[::-1])) + lifetime_s
