"""Putting every question to every method of every campaign, and gathering the answers."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import fdtrc

from bigg.analysis.analyze import Measure, analyze_campaigns, contribution, reduced
from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.ledger import Ledger
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.budget.monte_carlo import Distribution, DrawingLedger
from bigg.analysis.campaign import Campaign
from bigg.analysis.crosscheck.explanations import Sensitivity, explanations, sensitivities
from bigg.analysis.crosscheck.findings import Crosscheck, FalsePatterns, Injection, Methods
from bigg.analysis.crosscheck.questions import (
    Check,
    false_patterns,
    measured_again,
    splits,
    variants,
)
from bigg.analysis.methods import ANALYSES
from bigg.analysis.result.combination import Contribution
from bigg.analysis.result.result import Result
from bigg.core.config.certificates import Correlation
from bigg.core.errors import InputError

_FALSE_ALARMS = 0.02  # The chance that noise alone makes any check of a cross-check seen.
_INJECTED = 1e-4  # Of ΔN: small enough to change no cut, unless a cut goes by the signal itself.


@dataclass(frozen=True, eq=False)
class _Answers:
    """Of one method in one campaign."""

    mode: str
    weight: float
    """The inverse of G's statistical variance."""
    checks: list[Check]
    false_patterns: list[float]
    dof: float
    injected: float
    """By how much ΔN grows, relative, once the response to a known torque is added."""
    draws: np.ndarray
    """Of G about its value, in single precision, since there may be hundreds of campaigns."""
    sensitivities: dict[str, Sensitivity]


def crosscheck(
    campaigns: Sequence[Campaign],
    analyze: Callable[[Sequence[Campaign], Measure], Result] = analyze_campaigns,
) -> Crosscheck:
    """`analyze` the campaigns, and cross-examine the result on their own data."""
    if all(campaign.config.masses.sources_removed for campaign in campaigns):
        raise InputError("Without source masses there is no G to cross-check; add a run with them.")
    answers: list[_Answers] = []
    spans_s: list[float] = []

    def measure(
        campaign: Campaign, correlations: Sequence[Correlation], background_Nm: Decomposition | None
    ) -> list[Contribution]:
        measurements = reduced(campaign, correlations)
        singles = [contribution(one, background_Nm) for one in measurements]
        if not campaign.config.masses.sources_removed:
            for one, single in zip(measurements, singles, strict=True):
                answers.append(_examined(one, single.measurand, correlations, background_Nm))
            run = measurements[0].run
            times_s = run.ticks["time_s"] if len(run.ticks) else run.dwells[["start_s", "end_s"]]
            spans_s.append(float(np.ptp(times_s.to_numpy())))
        return singles

    result = analyze(campaigns, measure)
    assert result.G is not None
    checks = _pooled_checks(answers)
    # Each is seen below this chance, after Šidák. The false patterns are one more check.
    limit = 1 - (1 - _FALSE_ALARMS) ** (1 / (len(checks) + 1))
    shares = result.mean.weights if result.mean else (1.0,)
    draws = np.dot(shares, [one.draws for one in answers])
    return Crosscheck(
        result=result,
        checks=tuple(replace(x, seen=x.seen or x.chance < limit) for x in checks),
        false_patterns=_pooled_patterns(answers, limit),
        injection=Injection(_INJECTED, float(np.dot(shares, [one.injected for one in answers]))),
        monte_carlo=Distribution.of(result.G.value + draws),
        methods=_methods(result, answers),
        duration_s=sum(spans_s),
    )


def _examined(
    measurement: Measurement,
    G: Decomposition,
    correlations: Sequence[Correlation],
    background_Nm: Decomposition | None,
) -> _Answers:
    signal, uid = measurement.signal, measurement.run.uid
    analysis = ANALYSES[signal.mode]

    def G_of(variant: Measurement) -> Decomposition:
        ledger = Ledger(correlations, uid)
        return ledger.decompose(analysis.evaluate(replace(variant, ledger=ledger), background_Nm).G)

    # The torque to inject is sized by the true ΔN, or else what is found would show the factor.
    true_Nm = signal.value_Nm / (measurement.envelope.factor if measurement.envelope else 1.0)
    added = replace(measurement, run=analysis.with_added(measurement, _INJECTED * true_Nm))
    drawing = replace(measurement, ledger=DrawingLedger(correlations, uid))
    return _Answers(
        mode=signal.mode,
        weight=(G.u_statistical or G.value) ** -2,
        checks=[*splits(measurement), *variants(measurement, G, G_of)],
        false_patterns=false_patterns(signal),
        dof=signal.dof,
        injected=measured_again(added).signal.value_Nm / signal.value_Nm - 1,
        draws=(analysis.evaluate(drawing, background_Nm).G - G.value).astype(np.float32),
        sensitivities=sensitivities(measurement),
    )


def _pooled_checks(answers: list[_Answers]) -> list[Check]:
    """Return one of each check for each method, with the campaigns weighted by their statistics."""
    alike = defaultdict(list)
    for one in answers:
        for check in one.checks:
            alike[check.mode, check.name].append((check, one.weight))
    return [_pooled(*zip(*pairs, strict=True)) for pairs in alike.values()]


def _pooled(checks: Sequence[Check], weights: Sequence[float]) -> Check:
    """Return the weighted mean of the same check in several campaigns."""
    shares = np.array(weights) / sum(weights)
    values, u, dof = np.array([(check.value, check.u, check.dof) for check in checks]).T
    variances = (shares * u) ** 2
    inverse_dof = np.sum(variances**2 / dof) / variances.sum() ** 2 if variances.any() else 0.0
    return replace(
        checks[0],
        value=float(shares @ values),
        u=math.sqrt(variances.sum()),
        dof=float(1 / inverse_dof) if inverse_dof else math.inf,
        seen=any(check.seen for check in checks),
    )


def _pooled_patterns(answers: list[_Answers], limit: float) -> FalsePatterns | None:
    pulls = np.concatenate([one.false_patterns for one in answers])
    if not len(pulls):
        return None
    variance = float(np.mean(pulls**2))
    dof = sum(one.dof for one in answers if one.false_patterns)
    is_seen = bool(fdtrc(len(pulls), dof, variance) < limit)
    return FalsePatterns(len(pulls), math.sqrt(variance), is_seen)


def _methods(result: Result, answers: list[_Answers]) -> Methods | None:
    """Compare the first two methods, and find what could explain their difference."""
    if not (result.difference and result.G):
        return None
    modes = list(result.methods)[:2]
    value, u = result.difference.value / result.G.value, result.difference.u / abs(result.G.value)
    parts = (result.methods[mode].G for mode in modes)
    u_a = math.hypot(*(G.u_a / G.value for G in parts if G))
    first, second = ([one.sensitivities for one in answers if one.mode == mode] for mode in modes)
    return Methods(tuple(modes), value, u, u_a, tuple(explanations(value, u_a, first, second)))
