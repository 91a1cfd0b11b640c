"""When a fit is refused, and when it comes with a doubt."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillation.drive import drive, is_drive
from bigg.analysis.fits.oscillation.search import DECISIVE, Search, are_alike
from bigg.analysis.fits.oscillation.spoilt.bounces import zigzag
from bigg.analysis.fits.oscillation.spoilt.spans import Span, outside
from bigg.analysis.fits.oscillator import Motion, Samples, linearised, solve
from bigg.analysis.fits.outliers import limit_for_few
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_APART = 3.0  # Standard uncertainties, beyond which two figures differ.
_CLEAR = 5.0  # The same, for what must be beyond doubt.
_HUM = 0.01  # Of the range. On a channel that only drifts, such a hum is always to be found.
_ROUNDING = 1e-9  # Of the range. Smaller residuals are those of the arithmetic.
_SAWTOOTH = 0.45  # Of a step of the readings. A rounded ramp has a fundamental of 1/π of one.
_OVERDAMPED = 1.5  # The decay rate over ω, beyond which a swing is a creep.
_LEAST_PERIODS = 0.75
_MISTIMED = 0.01  # Periods. Nobody notes the time of a reversal better.
_POOR = 0.05  # Of the swing's power, which correlated residuals may have.
_FEW = 8  # Readings for each parameter. Fewer cannot show that large residuals are noise.
_DRIVEN_Q = 30.0  # Teaching balances, which are the ones that are driven, have less.
_FEWEST_BY_SHAPE = 8  # Readings in a period. Fewer cannot tell a triangle wave from a sine.


class NoOscillation(InputError):
    """The readings show no swing: they are of a pendulum at rest, or of something else."""


def is_creep(motion: Motion) -> bool:
    return -motion.pole.real > _OVERDAMPED * motion.pole.imag


def refuse_noise(last: Search, motion: Motion, resolution: float) -> None:
    """Refuse a fit that noise alone, a step, a creep or rounding would explain as well."""
    samples = last.samples
    time_s, count = samples.time_s, len(samples)
    columns = motion.polynomials(time_s)
    if motion.reversals_s:
        columns = np.column_stack([columns, np.searchsorted(motion.reversals_s, time_s) % 2])
    without = np.sum(least_squares(columns, samples.angle).residuals ** 2)
    rounding = (_ROUNDING * np.ptp(samples.angle)) ** 2
    gain = (count - motion.size) * math.log((without + rounding) / (motion.squares + rounding))
    swing, noise = np.abs(motion.swing(time_s)).max(), math.sqrt(motion.squares / count)
    least = max(_SAWTOOTH * resolution, min(2 * noise, _HUM * np.ptp(samples.angle)))
    is_seen = gain > 2 * (math.log(count) + DECISIVE) and swing > least
    if not is_seen or is_creep(motion) or is_creep(last.best.motion):
        raise NoOscillation(
            "The record shows no oscillation above its noise; check that the columns are time "
            "and angle, in that order, or choose a part in which the pendulum swings."
        )
    if samples.span_s < _LEAST_PERIODS * motion.period_s:
        raise NoOscillation(
            "The record holds less than a period of any oscillation; take a longer one."
        )


def about_omissions(spans: list[Span], wild_s: list[float]) -> Iterator[Doubt]:
    """Yield a doubt for each span that was left out, and one for all the wild readings."""
    for span in spans:
        text = f"Left out {span.start_s:.6g} to {span.end_s:.6g} s, where {span.reason}."
        yield Doubt("span_left_out", text)
    if wild_s:
        yield Doubt(
            "wild_angles",
            f"Left out {len(wild_s)} wild reading(s), far from the fit and from their neighbours, "
            f"the first at {wild_s[0]:.10g} s.",
        )


def about_times(last: Search, spans: list[Span]) -> Iterator[Doubt]:
    """Yield the reversals that were found where nothing could be seen, or not where given."""
    motion, times_s = last.best.motion, np.array(last.best.motion.reversals_s)
    if last.given_s is None:
        # The last knock of a disturbance may be too gentle to count as part of it.
        is_quiet = outside(spans, times_s) & outside(spans, times_s - motion.period_s / 2)
        for time_s in times_s[~is_quiet]:
            yield Doubt(
                "reversal_in_disturbance",
                f"The equilibrium moved during or just after a disturbance, at {time_s:.6g} s. "
                "That is taken for a reversal.",
                "If the masses stayed, say so with --reversals.",
            )
    elif motion.has_free_times:
        nearest_s = np.array(last.given_s)[np.abs(times_s[:, None] - last.given_s).argmin(axis=1)]
        worst = np.argmax(np.abs(times_s - nearest_s))
        if abs(times_s[worst] - nearest_s[worst]) >= _MISTIMED * motion.period_s:
            yield Doubt(
                "reversal_times_fitted",
                f"The record puts the reversal given for {nearest_s[worst]:.6g} s at "
                f"{times_s[worst]:.6g} s, so the times were fitted.",
            )


def about_rivals(search: Search, motion: Motion, u_omega: float, u_shift: float) -> Iterator[Doubt]:
    """Yield the other explanations that may well be the truth."""
    close = [x.motion for x in search.tried if x.score < search.best.score + DECISIVE]
    omega, apart = search.best.motion.pole.imag, max(_APART * u_omega, 1 / search.samples.span_s)
    if other := next((x for x in close if abs(x.pole.imag - omega) > apart), None):
        yield Doubt(
            "rival_period",
            f"A period of {other.period_s:.7g} s fits almost as well.",
            "Record more often, and without gaps.",
        )
    lagging = (x for x in close if abs(x.lagging) > _APART * u_shift)
    if motion.reversals_s and not motion.lag_s and (other := next(lagging, None)):
        yield Doubt(
            "rival_lag",
            f"A torque of which {100 * other.lagging / other.shift:.0f} % lags behind the "
            "reversals fits almost as well. That part of the shift would not be gravity's.",
            "Move the masses briskly, and record more often.",
        )
    close = [x for x in close if not are_alike(x.reversals_s, search.best.motion)]
    others = (x for x in close if abs(abs(x.shift) - abs(motion.shift)) > _APART * u_shift)
    if motion.reversals_s and not search.is_given and (other := next(others, None)):
        yield Doubt(
            "rival_reversals",
            f"{len(other.reversals_s) or 'No'} reversal(s), at other times, fit almost as well "
            "and give another shift.",
            "Give the times with --reversals.",
        )


def about_steady_swing(search: Search) -> Iterator[Doubt]:
    """Yield what else than a high Q may keep a swing from decaying."""
    samples, best = search.samples, search.best
    if not (search.is_given or best.motion.reversals_s) and (
        driven := drive(samples, best.motion, (_DRIVEN_Q,))
    ):
        driven = solve(samples, driven, best.noise)
        if len(samples) * math.log(driven.squares / best.motion.squares) < DECISIVE:
            yield Doubt(
                "drive_or_high_q",
                "The swing hardly decays, and the record cannot tell a high Q from a drive at "
                "resonance. If it was driven, the period is the drive's, and Q is unknown.",
                "Give the reversals with --reversals, or say --reversals none.",
            )
    if best.motion.period_s < _FEWEST_BY_SHAPE * samples.step_s:
        yield Doubt(
            "bounces_or_swing",
            "The swing hardly decays, and the readings are too few to tell whether the pendulum "
            "bounces off its stops. If it does, these figures mean nothing.",
            "Record more often.",
        )


def about_shift(last: Search, u_shift: float) -> Iterator[Doubt]:
    """Yield what the record shows at its reversals besides a clear step."""
    motion = last.best.motion
    if abs(motion.shift) < _CLEAR * u_shift and not motion.lag_s:
        text = "The shift is hardly above its uncertainty."
        yield Doubt("faint_shift", text, "Check the reversals' times.")
    if motion.lag_s:
        yield Doubt(
            "lagging_torque",
            f"About {100 * motion.lagging / motion.shift:.0f} % of the shift lags behind the "
            f"reversals, with a time constant of {motion.lag_s:.3g} s. Gravity does not lag, "
            "so the uncertainty of the shift covers that part.",
            "Look for a thermal or magnetic torque.",
        )
    if motion.has_tilt:
        yield Doubt(
            "readout_steps",
            f"At each reversal the reading steps by {100 * motion.tilt / motion.shift:+.2g} % of "
            "the shift, without starting a swing. That is not counted in the shift.",
            "Check whether the masses tilt the case.",
        )
    if motion.has_common_delay:
        yield Doubt(
            "reversals_inferred",
            "The swing is driven at resonance, but single reversals cannot be made out. They are "
            "taken to follow its turning points or a clock, and every figure rests on that.",
            "If their times are known, give them with --reversals.",
        )
    if not is_drive(motion) and (change := _change_of_period(last)):
        yield Doubt(
            "period_changes",
            f"The period changes by {100 * change:+.2g} % at the first reversal, and back at the "
            "next. One period is fitted to both positions.",
            "Look for a stiffness that depends on the masses' position.",
        )


def _change_of_period(last: Search) -> float:
    """Return the relative change from the first position to the other, or 0 if none is clear."""
    samples, motion, noise = last.samples, last.best.motion, last.best.noise
    # A swing that starts anew at each reversal has a phase of its own in each dwell.
    starts_s = tuple(sorted({*motion.restarts_s, *motion.reversals_s}))
    apart = solve(samples, replace(motion, restarts_s=starts_s, has_free_times=False), noise)
    time_s, small_s = samples.time_s, motion.period_s / 1000
    rate = (motion(time_s + small_s) - motion(time_s)) / small_s
    since_s = time_s - np.array([time_s[0], *starts_s])[np.searchsorted(starts_s, time_s, "right")]
    by_change = -rate * since_s * (np.searchsorted(motion.reversals_s, time_s) % 2)
    jacobian, residuals = linearised(samples, apart, noise)
    without = least_squares(jacobian, residuals).residuals
    design = np.column_stack([jacobian, noise(by_change[:, None], motion.pole)])
    (*_, change), left = least_squares(design, residuals)
    dof = max(len(left) - apart.size - 1, 1)
    variance = max(left @ left / dof, (last.floor * last.scale) ** 2)
    is_clear = without @ without - left @ left > limit_for_few(_CLEAR, dof) ** 2 * variance
    return float(change) if is_clear else 0.0


def about_swing(samples: Samples, curve: Motion, u_decay: float) -> Iterator[Doubt]:
    """Yield what may be wrong with the curve that follows the samples most closely."""
    swing, residuals = curve.swing(samples.time_s), curve.residuals(samples)
    if curve.pole.real > max(_APART * u_decay, 1e-9 / samples.span_s):
        text = "The swing grows, so something drives the pendulum and Q has no meaning."
        yield Doubt("growing_swing", text)
    if np.abs(swing).max() < np.std(residuals):
        text = "The swing is smaller than the noise."
        yield Doubt("faint_swing", text, "Check that it is the right column.")
    if zigzag(samples, curve) > _APART:
        yield Doubt(
            "pointed_swing",
            "The swing is more pointed than a sine. The readout may not be linear; or the pendulum "
            "bounced off its stops, and these figures mean nothing.",
            "Record a smaller swing.",
        )
    count, squares, shared = len(samples), residuals @ residuals, residuals[1:] @ residuals[:-1]
    if count < _FEW * curve.size:
        misfit = squares * count / (count - curve.size)
    else:
        misfit = shared * (shared > _APART * squares / math.sqrt(count))
    if misfit > _POOR * (swing @ swing):
        yield Doubt(
            "poor_fit",
            "The model describes the record poorly, so distrust these figures.",
            "Look at the residuals, check when the masses were reversed, and keep only a part in "
            "which nothing disturbs the pendulum.",
        )
