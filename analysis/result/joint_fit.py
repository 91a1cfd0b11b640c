"""G from campaigns that differ in something on which it depends, by laws that are fitted to them.

Each single result is corrected by the fitted laws, and the corrected results are combined as any
others. So G remains a weighted sum of the single results, though some weights are negative.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from bigg.analysis.budget.decomposition import Decomposition
from bigg.analysis.budget.laws import PRESSURE, ROUNDING, FittedLaw, Law, fit_weights, mixed
from bigg.analysis.budget.means import least_squares
from bigg.analysis.campaign import Campaign
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.result.agreement import disagreement
from bigg.analysis.result.combination import Contribution, by_campaign, combine, quantity
from bigg.analysis.result.conditions import differences, differs, mean_of, values_of
from bigg.analysis.result.result import Result
from bigg.core.config import Config, revise
from bigg.core.config.switches import SERVO_SETTINGS
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.methods import method_named
from bigg.core.switches import is_switched

_TURN = "masses.turn"
_CORRECTIONS = {PRESSURE: "pressure", _TURN: "density_gradients"}
_SAME_MASSES = 0.05  # Of Γ. Setting masses down again changes it by a hundredth of this.
_ALIKE = 0.95  # At this correlation, each coefficient is three times as uncertain as by itself.
_FAR = 10.0  # The sum of the weights' sizes, if the way to 0 is five times the range measured.


@dataclass(frozen=True)
class Scope:
    """A law, and the campaigns that share its coefficients."""

    law: Law
    name: str
    uids: frozenset[str]


def scopes_of(campaigns: Sequence[Campaign]) -> list[Scope]:
    """Return the laws that are to be fitted. A campaign that switches a key has its own fit."""
    loaded = [campaign for campaign in campaigns if not campaign.config.masses.sources_removed]
    scopes = []
    for law in campaigns[0].laws:
        if all(is_switched(campaign.config, law.key) for campaign in loaded or campaigns):
            continue
        sets = _turned_sets(loaded) if law.key == _TURN else [campaigns]
        if not (loaded and sets):
            raise _same_everywhere(law)
        for members in sets:
            which = f" (Γ = {mass_model(members[0].config).gamma:.6g})" * (len(sets) > 1)
            scopes.append(Scope(law, law.key + which, frozenset(each.uid for each in members)))
    return scopes


def without_typed(campaign: Campaign, scopes: Sequence[Scope]) -> Campaign:
    """Return the campaign without the corrections that the laws replace."""
    config = campaign.config
    keys = {scope.law.key for scope in scopes if campaign.uid in scope.uids}
    settings: dict[str, object] = {
        f"corrections.{name}.enabled": False for key, name in _CORRECTIONS.items() if key in keys
    }
    if any(effect.setting in keys for effect in config.effects):
        kept = (effect for effect in config.effects if effect.setting not in keys)
        settings["effects"] = [effect.model_dump(exclude_unset=True) for effect in kept]
    return replace(campaign, config=revise(config, settings=settings)) if settings else campaign


def joint_fit(
    singles: Sequence[Contribution], scopes: Sequence[Scope], background: Result | None
) -> Contribution:
    """Return the combination of `singles`, from each of which any `background` was subtracted."""
    results = [single.result for single in singles]
    measurands = [single.measurand for single in singles]
    blocks = [_columns(scope, results, background) for scope in scopes]
    names = np.array([scope.name for scope in scopes for _ in scope.law.term_names])
    columns = np.hstack(blocks)
    weights, is_known = _coefficient_weights(measurands, columns, names)

    mixtures = np.eye(len(singles)) - columns @ weights
    lines = [f"law {name}" for name in names]
    sums = mixed(measurands, np.vstack([mixtures, weights]), weights, lines)
    corrected, coefficients = sums[: len(singles)], sums[len(singles) :]
    model = results[0].config.consensus if results[0].config else None
    whole = combine([*map(_corrected, singles, corrected, mixtures)], model)
    assert whole.result.mean is not None and whole.mixture is not None

    doubts = [*whole.result.doubts, *_doubts(columns, names, whole.mixture)]
    if len({result.uid for result in results}) <= np.count_nonzero(is_known) + 1:
        text = f"No campaign is left to test the laws, so G rests on them. {differences(results)}"
        doubts.append(Doubt("laws_untested", text, "Add a campaign at another value."))
    G, laws = whole.measurand.value, []
    left = np.array([each.value - G for each in corrected])
    for scope in scopes:
        own = np.flatnonzero(names == scope.name)
        laws.append(_fitted(scope, [coefficients[i] for i in own], is_known[own], results, left, G))
    result = replace(
        whole.result,
        campaigns=by_campaign(singles) if whole.result.campaigns else (),
        mean=replace(whole.result.mean, weights=tuple(whole.mixture.tolist())),
        laws=tuple(laws),
        doubts=gathered(doubts),
    )
    return replace(whole, result=result)


def allowing_for_gas(background: Result, laws: Sequence[FittedLaw]) -> Result:
    """Return the background, with its parts compared once a fitted torque is taken out of each."""
    gas, singles = next((x for x in laws if x.law.is_torque), None), background.singles
    if not (gas and background.mean and gas.coefficients[0].u >= 0):
        return background
    terms = np.array([_terms(gas.law, single) for single in singles])
    torques = filter(None, (single.torque_difference for single in singles))
    torque_Nm, u_Nm = np.array([(x.value, x.u) for x in torques]).T
    slope, u_slope = np.array([(x.value, x.u) for x in gas.coefficients]).T
    mean = least_squares(torque_Nm - terms @ slope, np.diag(u_Nm**2) + terms * u_slope**2 @ terms.T)
    doubts = [x for x in background.doubts if x.code not in ("disagreement", "group_disagreement")]
    doubts += [Doubt("disagreement", disagreement(mean))] if mean.disagrees else []
    return replace(background, doubts=tuple(doubts))


def _turned_sets(campaigns: Sequence[Campaign]) -> list[list[Campaign]]:
    """Return the campaigns of each set of masses that was turned. Each is uneven in its own way."""
    sets: dict[Campaign, list[Campaign]] = {}
    for campaign in campaigns:
        alike = (first for first in sets if _have_same_masses(first.config, campaign.config))
        sets.setdefault(next(alike, campaign), []).append(campaign)
    return [each for each in sets.values() if len({x.config.masses.turn % 360 for x in each}) > 1]


def _have_same_masses(first: Config, second: Config) -> bool:
    is_alike = abs(mass_model(first).gamma / mass_model(second).gamma - 1) < _SAME_MASSES
    return is_alike and first.budget.source_mass.id == second.budget.source_mass.id


def _same_everywhere(law: Law) -> InputError:
    return InputError(
        f"No law can be fitted to {law.key}, which is not switched, and does not differ between "
        "these campaigns; add a campaign at another value, or see --vary."
    )


def _follows(scope: Scope, single: Result) -> bool:
    """Tell whether a single result has the law's error. A switch takes it out by itself."""
    assert single.config is not None
    method = method_named(single.mode)
    is_idle = scope.law.key in SERVO_SETTINGS and not method.is_locked
    is_idle |= scope.law.is_torque and method.senses_stiffness
    return single.uid in scope.uids and not (is_idle or is_switched(single.config, scope.law.key))


def _terms(law: Law, single: Result) -> np.ndarray:
    values = values_of(single, law.key)
    if not np.isfinite(terms := law.terms(values)).all():
        raise InputError(
            f"Run {single.uid[:8]} has {law.key} = {values.min():g}, which cannot be raised to "
            f"the power {law.form}; choose another law, or leave that run out."
        )
    return mean_of(single, terms)


def _per_coefficient(law: Law, single: Result) -> float:
    """Return by how much G grows with the sum of the law's terms."""
    assert single.gamma is not None
    return 1 / single.gamma.value if law.is_torque else 1.0


def _columns(scope: Scope, singles: Sequence[Result], background: Result | None) -> np.ndarray:
    """Return the error of each single G for one unit of each of the law's coefficients."""
    law, followers = scope.law, [single for single in singles if _follows(scope, single)]
    is_anywhere_switched = any(is_switched(x.config, law.key) for x in singles if x.config)
    if not (is_anywhere_switched or differs(followers, law.key)):
        raise _same_everywhere(law)
    subtracted = np.zeros(len(law.term_names))
    if background and law.is_torque:  # The empty carousel was in gas too.
        shares = background.mean.weights if background.mean else (1.0,)
        subtracted = np.dot(shares, [_terms(law, single) for single in background.singles])
    errors = {x: (_terms(law, x) - subtracted) * _per_coefficient(law, x) for x in followers}
    return np.array([errors.get(single, np.zeros_like(subtracted)) for single in singles])


def _coefficient_weights(
    results: Sequence[Decomposition], columns: np.ndarray, names: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the results' weights in each coefficient, and whether it can be told by itself."""
    design = np.column_stack([np.ones(len(results)), columns])
    sizes = np.where(design.any(axis=0), np.abs(design).max(axis=0), 1.0)
    weights = fit_weights(results, design / sizes)
    resolution = weights @ (design / sizes)
    is_known = np.diag(resolution) > 1 - ROUNDING
    if not is_known[0]:
        first, *others = dict.fromkeys(names[~is_known[1:]])
        fault = f"have too few values of {first} for its law"
        if others:
            fault = f"cannot tell apart the laws of {first} and {', '.join(others)}"
        raise InputError(
            f"These campaigns {fault}, so they give no G; add campaigns that differ in only one "
            "thing, or drop a law. A power takes two values, and a sinusoid three."
        )
    return weights[1:] / sizes[1:, None], is_known[1:]


def _corrected(single: Contribution, G: Decomposition, mixture: np.ndarray) -> Contribution:
    result = replace(single.result, G=quantity(G), budget=G.budget())
    return replace(single, result=result, measurand=G, mixture=mixture)


def _fitted(
    scope: Scope,
    coefficients: Sequence[Decomposition],
    is_known: np.ndarray,
    singles: Sequence[Result],
    left: np.ndarray,
    G: float,
) -> FittedLaw:
    """Return a law as it is shown. `left` is each corrected single result less `G`."""
    law, rows = scope.law, []
    unit = 1.0 if law.is_torque else G
    values = np.array([each.value for each in coefficients]) / unit
    for single, residual in zip(singles, left, strict=True):
        if _follows(scope, single) and single.G:
            per_error = unit * _per_coefficient(law, single)
            error = _terms(law, single) @ values + residual / per_error
            at = float(mean_of(single, values_of(single, law.key)))
            rows.append((single.mode, at, error, single.G.u_a / abs(per_error)))
    u = np.array([each.u for each in coefficients]) / abs(unit)
    estimates = tuple(map(Estimate, *np.where(is_known, [values, u], np.nan).tolist()))
    points = pd.DataFrame(rows, columns=["mode", "value", "error", "u"])
    return FittedLaw(law, scope.name, estimates, points)


def _doubts(columns: np.ndarray, names: np.ndarray, weights: np.ndarray) -> Iterator[Doubt]:
    apart = columns - columns.mean(axis=0)
    apart /= np.where(apart.any(axis=0), np.abs(apart).max(axis=0), 1.0)
    # The coefficients' covariance for equal results. Shared calibrations would correlate them too.
    matrix = np.linalg.pinv(apart.T @ apart, ROUNDING**2)
    for i, j in combinations(range(len(names)), 2):
        if names[i] != names[j] and matrix[i, j] ** 2 > _ALIKE**2 * matrix[i, i] * matrix[j, j]:
            yield Doubt(
                "laws_alike",
                f"The laws of {names[i]} and {names[j]} cannot be told apart, since the two "
                "changed together. The uncertainty of G allows for that.",
                "Add a campaign that differs in only one of them.",
            )
    if (gain := np.abs(weights).sum()) > _FAR:
        yield Doubt(
            "far_extrapolation",
            f"G is extrapolated far beyond the campaigns, so an error of one that no budget "
            f"knows of may count up to {gain / 2:.0f} times.",
            "Add campaigns at values that lie farther apart.",
        )
