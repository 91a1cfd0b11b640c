"""From the results of single methods and campaigns to their combination."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bigg.analysis.budget.decomposition import Decomposition, covariance, weighted
from bigg.analysis.budget.laws import ROUNDING
from bigg.analysis.budget.means import Consensus, Mean, consensus, least_squares
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.result.agreement import disagreement
from bigg.analysis.result.conditions import differences
from bigg.analysis.result.result import Result
from bigg.analysis.result.values import Correlations, MethodDifference, Quantity, TorqueDifference
from bigg.core.config.budget import ConsensusModel
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.methods import BOTH, METHODS


@dataclass(frozen=True)
class Contribution:
    """A result, with the uncertain numbers that a combination needs."""

    result: Result
    torque_Nm: Decomposition
    measurand: Decomposition
    """G; or without source masses ΔN, to be subtracted from others."""
    group: str = ""
    """Those of one group are averaged first, and then count as one result."""
    mixture: np.ndarray | None = None
    """If it is corrected by laws across campaigns, the weight in it of each single result."""


def quantity(G: Decomposition) -> Quantity:
    return Quantity(G.value, G.u, G.u_statistical, G.dof)


def torque_difference(torque_Nm: Decomposition, sd_Nm: float, n: int) -> TorqueDifference:
    return TorqueDifference(torque_Nm.value, torque_Nm.u_statistical, torque_Nm.u, sd_Nm, n)


def combine(singles: Sequence[Contribution], model: ConsensusModel | None = None) -> Contribution:
    """Return the least-squares mean of single methods in single campaigns, and their consensus."""
    if len(singles) == 1:
        return singles[0]
    results = [single.result for single in singles]
    first = results[0]
    campaigns, by_mode = _split(singles, "uid"), _split(singles, "mode")
    several = len(campaigns) > 1

    members, parts = _parts(singles)
    values = [part.measurand.value for part in parts.values()]
    matrix = covariance([part.measurand for part in parts.values()])
    mean = least_squares(values, matrix)
    mixture = None
    if singles[0].mixture is not None:  # What the laws took from the parts cannot test them.
        mixtures = np.array([part.mixture for part in parts.values()])
        mixture = mean.weights @ mixtures
        mean = replace(mean, dof=int(np.linalg.matrix_rank(mixtures - mixture, ROUNDING)))
    measurand = weighted([part.measurand for part in parts.values()], mean.weights)
    torque_Nm = weighted([part.torque_Nm for part in parts.values()], mean.weights)
    weights = np.zeros(len(singles))
    for name, weight in zip(parts, mean.weights, strict=True):
        inner = parts[name].result.mean
        weights[members[name]] = weight * np.array(inner.weights if inner else [1.0])

    doubts = [Doubt("disagreement", *_in_words(mean, results))] if mean.disagrees else []
    doubts += [
        Doubt("group_disagreement", *_in_words(inner, part.result.singles)).about(f"Within {name}")
        for name, part in parts.items()
        if (inner := part.result.mean) and inner.disagrees
    ]
    doubts += _doubts_of(results)
    if several and len({single.torque_Nm.value for single in singles}) < len(singles):
        text = "Two campaigns give identical results, so the same data may count twice."
        if not all(result.simulated for result in results):  # Only those can be free of noise.
            raise InputError(f"{text} Leave out the copy.")
        doubts.append(Doubt("identical", text, "Leave out any copy."))

    methods = {x: combine(by_mode[x]) for x in METHODS if x in by_mode and len(by_mode) > 1}
    n = sum(len(signal.differences) for each in results for signal in each.signals.values())
    has_G = first.G is not None
    has_consensus = has_G and np.diag(matrix).all() and mean.dof == len(parts) - 1
    result = Result(
        uids=tuple(campaigns),
        mode=BOTH if methods else first.mode,
        benches=tuple(each[0].result.benches[0] for each in campaigns.values()),
        blinded=any(each.blinded for each in results),
        unblinded_utc=max(filter(None, (each.unblinded_utc for each in results)), default=None),
        G=quantity(measurand) if has_G else None,
        torque_difference=None if several and has_G else torque_difference(torque_Nm, math.nan, n),
        budget=measurand.budget() if has_G else (),
        doubts=gathered(doubts),
        config=None if several else first.config,
        changed_settings=() if several else first.changed_settings,
        calibrations=None if several else first.calibrations,
        signals={} if several else {each.mode: each.signals[each.mode] for each in results},
        methods={mode: each.result for mode, each in methods.items()},
        difference=_compare(*list(methods.values())[:2]) if methods and has_G else None,
        campaigns=by_campaign(singles) if several else (),
        groups={name: part.result for name, part in parts.items()} if _is_grouped(singles) else {},
        mean=replace(mean, weights=tuple(weights.tolist())),
        dark=_consensus(tuple(parts), values, matrix, model) if has_consensus else None,
        correlations=Correlations(tuple(parts), _normalised(matrix)),
    )
    return Contribution(result, torque_Nm, measurand, mixture=mixture)


def by_campaign(singles: Sequence[Contribution]) -> tuple[Result, ...]:
    """Return the result of each campaign."""
    ungrouped = [replace(single, group="") for single in singles]
    return tuple(combine(each).result for each in _split(ungrouped, "uid").values())


def _in_words(mean: Mean, singles: Sequence[Result]) -> tuple[str, str]:
    """Return the finding and the advice for results that disagree."""
    if not (differing := differences(singles)):
        return disagreement(mean), ""
    advice = "If G depends on one of these, fit that with --law."
    return f"{disagreement(mean)} {differing}", advice


def _doubts_of(results: Sequence[Result]) -> Iterator[Doubt]:
    """Yield each doubt once. Among several campaigns, it names those that have it."""
    holders: dict[Doubt, dict[str, None]] = defaultdict(dict)
    for result in results:
        for doubt in result.doubts:
            holders[doubt][result.uid] = None
    count = len({result.uid for result in results})
    for doubt, uids in holders.items():
        if count == 1:
            yield doubt
        elif len(uids) == count:
            yield doubt.about("All runs")
        else:
            names = ", ".join(uid[:8] for uid in uids)
            yield doubt.about(f"Run {names}" if len(uids) == 1 else f"Runs {names}")


def _consensus(
    names: tuple[str, ...], values: list[float], matrix: np.ndarray, model: ConsensusModel | None
) -> Consensus:
    if model is None:
        return consensus(values, matrix)
    scales: Any = model.tau_scale
    if isinstance(scales, dict):
        if set(scales) != set(names):
            raise InputError(
                f"consensus.tau_scale names {', '.join(scales)}, but the results are "
                f"{', '.join(names)}; give one for each of those."
            )
        scales = [scales[name] for name in names]
    prior = Estimate(model.prior.value, model.prior.u) if model.prior else None
    return consensus(values, matrix, scales, prior)


def _split(singles: Sequence[Contribution], key: str) -> dict[str, list[Contribution]]:
    found = defaultdict(list)
    for single in singles:
        found[getattr(single.result, key)].append(single)
    return found


def _is_grouped(singles: Sequence[Contribution]) -> bool:
    return len({single.group for single in singles}) > 1


def _parts(singles: Sequence[Contribution]) -> tuple[dict[str, list[int]], dict[str, Contribution]]:
    """Return the results that are to be compared, by name, and which singles are in each."""
    is_grouped = _is_grouped(singles)
    uids = {single.result.uid for single in singles}
    length = 8 if len({uid[:8] for uid in uids}) == len(uids) else None
    members = defaultdict(list)
    for index, single in enumerate(singles):
        own = f"{single.result.uid[:length]} {single.result.mode}"
        members[single.group if is_grouped and single.group else own].append(index)
    return members, {name: combine([singles[i] for i in each]) for name, each in members.items()}


def _normalised(matrix: np.ndarray) -> np.ndarray:
    u = np.sqrt(np.diag(matrix))
    scale = np.outer(u, u)
    return np.divide(matrix, scale, out=np.eye(len(u)), where=scale > 0)


def _compare(first: Contribution, second: Contribution) -> MethodDifference:
    pair = [first.measurand, second.measurand]
    apart = weighted(pair, [1, -1])
    return MethodDifference(apart.value, apart.u, float(_normalised(covariance(pair))[0, 1]))
