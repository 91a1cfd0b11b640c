"""When a fit is refused, and when it comes with a doubt."""

import math
from collections.abc import Iterator

import numpy as np

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillation.search import Choice
from bigg.analysis.fits.oscillation.spoilt.bounces import zigzag
from bigg.analysis.fits.oscillator import Motion, Samples
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_UNDECIDED = 8.0  # A rival whose score is behind by less may well be the truth.


class NoOscillation(InputError):
    """The readings show no swing: they are of a pendulum at rest, or of something else."""


def refuse_noise(samples: Samples, motion: Motion, resolution: float) -> None:
    """Refuse a fit that noise alone, a step, a creep or rounding would explain as well."""
    time_s, count = samples.time_s, len(samples)
    columns = motion.polynomials(time_s)
    if motion.reversals_s:
        columns = np.column_stack([columns, np.searchsorted(motion.reversals_s, time_s) % 2])
    without = np.sum(least_squares(columns, samples.angle).residuals ** 2)
    gain = (count - motion.size) * math.log(max(without, 1e-18) / max(motion.squares, 1e-18))
    # A rounded ramp is a sawtooth, whose fundamental has an amplitude of a step over π.
    swing = np.abs(motion(time_s) - motion.equilibrium(time_s)).max()
    is_seen = gain > 2 * math.log(count) + 16 and swing > 0.45 * resolution
    # On a channel that only drifts, some faint hum is always there to be found.
    is_seen &= swing > min(2 * math.sqrt(motion.squares / count), 0.01 * np.ptp(samples.angle))
    if not is_seen or -motion.pole.real > 1.5 * motion.pole.imag:
        raise NoOscillation(
            "The record shows no oscillation above its noise; check that the columns are time "
            "and angle, in that order, or choose a part in which the pendulum swings."
        )
    if samples.span_s < 0.75 * motion.period_s:
        raise NoOscillation(
            "The record holds less than a period of any oscillation; take a longer one."
        )


def is_poor(samples: Samples, motion: Motion) -> bool:
    """Tell whether the residuals are large, and cannot be put down to the readout's noise."""
    residuals, count = motion.residuals(samples), len(samples)
    swing = motion(samples.time_s, samples.blur_s2) - motion.equilibrium(samples.time_s)
    power, squares = swing @ swing, residuals @ residuals
    # Few readings cannot show that large residuals are noise: a wrong period scatters them too.
    if count < 8 * motion.size and squares * count / (count - motion.size) > 0.08 * power:
        return True
    shared = residuals[1:] @ residuals[:-1]
    is_correlated = shared > squares * min(3 / math.sqrt(count), 0.35 + 100 / count**2)
    return bool(is_correlated and shared > (0.02 if count < 100 else 0.05) * power)


def doubts(
    samples: Samples, choice: Choice, u_omega: float, u_decay: float, u_shift: float
) -> Iterator[Doubt]:
    """Yield what may be wrong with the chosen motion."""
    motion = choice.motion
    close = [rival for rival, behind in choice.rivals if behind < _UNDECIDED]
    apart = max(3 * u_omega, 1 / samples.span_s)
    if other := next((x for x in close if abs(x.pole.imag - motion.pole.imag) > apart), None):
        yield Doubt(
            "rival_period",
            f"A period of {other.period_s:.7g} s fits almost as well.",
            "Record more often, and without gaps.",
        )
    if motion.reversals_s:
        others = (x for x in close if abs(abs(x.shift) - abs(motion.shift)) > 3 * u_shift)
        if other := next(others, None):
            yield Doubt(
                "rival_reversals",
                f"{len(other.reversals_s) or 'No'} reversal(s), at other times, fit almost as well "
                "and give another shift.",
                "Give the times with --reversals.",
            )
        if abs(motion.shift) < 5 * u_shift:
            yield Doubt(
                "faint_shift",
                "The shift is hardly above its uncertainty.",
                "Check the reversals' times.",
            )
    if motion.pole.real > max(3 * u_decay, 1e-9 / samples.span_s):
        yield Doubt(
            "growing_swing",
            "The swing grows, so something drives the pendulum and Q has no meaning.",
        )
    swing = motion(samples.time_s) - motion.equilibrium(samples.time_s)
    if np.abs(swing).max() < np.std(motion.residuals(samples)):
        yield Doubt(
            "faint_swing",
            "The swing is smaller than the noise.",
            "Check that it is the right column.",
        )
    if zigzag(samples, motion) > 3:
        yield Doubt(
            "pointed_swing",
            "The swing is more pointed than a sine, as if the pendulum bounced off its stops. If "
            "it did, these figures mean nothing.",
            "Damp it until it clears them, and record again.",
        )
    if is_poor(samples, motion):
        yield Doubt(
            "poor_fit",
            "The model describes the record poorly, so distrust these figures.",
            "Look at the "
            "residuals; give the reversals, or choose a part in which nothing disturbs the "
            "pendulum and it does not bounce off a stop.",
        )
