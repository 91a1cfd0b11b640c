"""The shift between two records, one for each position of the masses."""

import math
from dataclasses import replace

import numpy as np

from bigg.analysis.budget.means import least_squares
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.oscillation import RingDown
from bigg.analysis.records.readings import Readings
from bigg.core.doubts import Doubt


def both_positions(records: list[Readings], fits: list[RingDown | None]) -> RingDown:
    """Return the first fit with the figures of both, and the shift from one to the other.

    A record without a fit is of the pendulum at rest.
    """
    swung = [fit for fit in fits if fit]
    (first_s, first), (second_s, second) = map(_equilibrium, records, fits)
    drift = _mean([fit.drift_per_s for fit in swung])
    shift, u_shift = second.value - first.value, math.hypot(first.u, second.u)
    doubts = []
    if (offset_s := _offset_s(*records)) is not None:
        apart_s = second_s + offset_s - first_s
        shift, u_shift = shift - drift.value * apart_s, math.hypot(u_shift, drift.u * apart_s)
    else:
        # Nothing tells how long the zero drifted between the two, but it was at least this long.
        apart_s = sum(np.ptp(record.time_s) for record in records) / 2
        u_shift = math.hypot(u_shift, drift.value * apart_s)
        if abs(drift.value) > 2 * drift.u and abs(drift.value * apart_s) > 0.02 * abs(shift):
            text = (
                "The zero drifts, and the two files share no clock, so the shift is not corrected "
                "for that. Its uncertainty holds if the second followed the first at once."
            )
            doubts.append(Doubt("drift_between_files", text))
    if abs(shift) < 5 * u_shift:
        text = "The shift is hardly above its uncertainty."
        doubts.append(Doubt("shift_unclear", text, "Check that the masses changed sides."))
    periods_s = [fit.period_s for fit in swung]
    apart = abs(periods_s[0].value - periods_s[-1].value)
    if apart > max(4 * math.hypot(periods_s[0].u, periods_s[-1].u), 0.02 * periods_s[0].value):
        text = f"The periods differ: {periods_s[0].value:.6g} s and {periods_s[-1].value:.6g} s."
        advice = "Check that both files are of one pendulum, with one unit of time."
        doubts.append(Doubt("periods_differ", text, advice))
    undamped_s = _mean([fit.undamped_period_s for fit in swung])
    decay = _mean([fit.decay_per_s for fit in swung])
    q = math.pi / undamped_s.value / decay.value if decay.value > 2 * decay.u else None
    return replace(
        swung[0],
        period_s=_mean(periods_s),
        undamped_period_s=undamped_s,
        decay_per_s=decay,
        q=Estimate(q, q * decay.u / decay.value) if q else None,
        equilibrium=Estimate((first.value + second.value) / 2, math.hypot(first.u, second.u) / 2),
        drift_per_s=drift,
        reversals_s=(),
        shift=Estimate(float(shift), u_shift),
        correlation=0.0,
        dof=min(fit.dof for fit in swung),
        residual=math.sqrt(np.mean([fit.residual**2 for fit in swung])),
        doubts=tuple(doubts),
    )


def _equilibrium(record: Readings, fit: RingDown | None) -> tuple[float, Estimate]:
    """Return a time, and the equilibrium then. If the masses moved, it is of where they stayed."""
    if fit is None:  # The readings may all err alike, so their mean is no surer than one of them.
        steps = np.diff(np.unique(record.angle))
        u = max(float(np.std(record.angle)), steps.min() / math.sqrt(12) if len(steps) else 0.0)
        return float(np.mean(record.time_s)), Estimate(float(np.median(record.angle)), u)
    level = fit.equilibrium
    if fit.shift:
        side = len(fit.reversals_s) % 2 - 0.5
        level = Estimate(level.value + side * fit.shift.value, level.u + fit.shift.u / 2)
    return (fit.start_s + fit.end_s) / 2, level


def _offset_s(first: Readings, second: Readings) -> float | None:
    """Return what puts the second record's times on the first's clock; None if they share none."""
    offset_s = second.first_s - first.first_s
    if first.date is not None and second.date is not None and first.date.tz == second.date.tz:
        offset_s += (second.date - first.date).total_seconds()
    elif first.date is not None or second.date is not None:
        return None
    start_s, end_s = second.time_s[[0, -1]] + offset_s
    return offset_s if start_s >= first.time_s[-1] or end_s <= first.time_s[0] else None


def _mean(estimates: list[Estimate]) -> Estimate:
    """Return the weighted mean, with its uncertainty widened if the estimates disagree."""
    values, u = np.array([(estimate.value, estimate.u) for estimate in estimates]).T
    mean = least_squares(values, np.diag(u**2))
    return Estimate(mean.value, mean.u * math.sqrt(max(mean.chi2, 1)))
