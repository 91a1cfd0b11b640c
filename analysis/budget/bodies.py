"""The budget's lines for the bodies' own uncertainties, with Γ and the inertia correlated."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from bigg.analysis.budget.ledger import Effect, Ledger, Uncertain
from bigg.analysis.physics.masses import MassModel
from bigg.analysis.physics.sensitivities import Expansion
from bigg.analysis.physics.stated_errors import StatedError, responses, stated_errors
from bigg.core.config.budget import Input, Skewed

_SINGLES = 48
"""So many of the largest errors stay apart, and so are shared exactly with other campaigns that
have the same body. The Monte Carlo could not hold thousands, so the rest of a line are merged."""
_VISIBLE = 1e-10
_NUMERICAL = 1e-8  # The integration aims below this, and gets a line only where it falls short.
_MINOR = 1e-3  # Of the largest error. A smaller line of second order would only clutter.
_MOST_DENSE = 200  # Errors from which a line's skewness is found.
_SOURCE = "the bodies as measured"


class Term(NamedTuple):
    """An input of the ledger, and the relative changes that one standard deviation makes."""

    line: str
    entry: Input
    part: str
    gamma: float
    inertia: float


def body_effects(model: MassModel, ledger: Ledger) -> Iterator[Effect]:
    """Yield a geometry's effects in first and in second order. The second moves the expectation."""
    for name, terms, means in _orders(model) if model.curve else ():
        gamma: Uncertain = 1 + means[0]
        inertia: Uncertain = 1 + means[1]
        for term in terms:
            error = ledger.systematic(term.line, term.entry, term.part) / term.entry.u
            gamma, inertia = gamma + term.gamma * error, inertia + term.inertia * error
        is_integrated = model.masses.disc_inertia is not None
        yield Effect.of_geometry(name, gamma, inertia if is_integrated else 1.0)


@lru_cache(maxsize=16)
def _orders(model: MassModel) -> list[tuple[str, list[Term], list[float]]]:
    """Return for each its name, its terms, and the expected changes of Γ and of the inertia."""
    first, second = [], []
    if (disc := model.masses.figures.get("disc_inertia")) and disc.u:
        entry = Input(**disc.model_dump(exclude={"value"}), source="masses.disc_inertia")
        first.append(Term("masses: disc inertia", entry, "", 0.0, disc.u / model.inertia_kg_m2))
    if model.numerical_error > _NUMERICAL:
        entry = Input(u=model.numerical_error, source="two orders of integration")
        first.append(Term("numerical integration", entry, "", entry.u, 0.0))
    if not (errors := stated_errors(model.masses)):
        return [("measured bodies", first, [0.0, 0.0])]
    expansions = responses(model, errors)
    slopes = np.array([expansion.slope for expansion in expansions])
    sizes = np.hypot(*slopes)
    largest = set(np.argsort(-sizes, kind="stable")[:_SINGLES].tolist())
    lines = defaultdict(list)
    for n, error in enumerate(errors):
        lines[error.line].append(n)
    for line, members in lines.items():
        keys = {n: f"{errors[n].name}: {errors[n].figure!r}" for n in members}
        digest = sha256("".join(keys.values()).encode()).hexdigest()
        ruling = errors[members[sizes[members].argmax()]]
        source = _SOURCE if ruling.figure.id else f"{_SOURCE}; most from {ruling.name}"
        rest = [n for n in members if n not in largest and not errors[n].figure.id]
        for n in sorted(set(members) - set(rest)):
            entry = Input(**errors[n].figure.model_dump(exclude={"value"}), source=source)
            first.append(Term(line, entry, "" if entry.id else keys[n], *slopes[:, n]))
        dof = min((errors[n].figure.dof or math.inf for n in rest), default=math.inf)
        entry = Input(u=1, dof=dof if dof < math.inf else None, source=source)
        first += _merged(line, entry, digest, slopes[:, rest] @ slopes[:, rest].T)
        covariance, skewness = _second_order(expansions, errors, members)
        entry = Skewed(u=1, skewness=skewness, source=_SOURCE)
        second += _merged(f"{line}, second order", entry, digest, covariance)
    means = [float(expansion.curvature.trace()) / 2 for expansion in expansions]
    first = [term for term in first if math.hypot(term.gamma, term.inertia) > _VISIBLE]
    second = [term for term in second if term.entry.u > _MINOR * sizes.max()]
    return [("measured bodies", first, [0.0, 0.0]), ("second order of the bodies", second, means)]


def _second_order(
    expansions: list[Expansion], errors: list[StatedError], members: list[int]
) -> tuple[np.ndarray, float]:
    """Return the share of some errors in the covariance of ½ e · curvature · e, and its skewness.

    A term in two errors counts half for each.
    """
    rows = [expansion.curvature[members] for expansion in expansions]
    covariance = np.array([[one.multiply(other).sum() / 2 for one in rows] for other in rows])
    # The square of a rectangular error has a variance of 0.8, and that of a normal one 2.
    flat = [n for n in members if errors[n].figure.distribution == "rectangular"]
    own = np.array([expansion.curvature.diagonal()[flat] for expansion in expansions])
    covariance -= (2 - 0.8) / 4 * own @ own.T
    ruling = np.array(members)[np.argsort(-rows[0].power(2).sum(axis=1))[:_MOST_DENSE]]
    dense = expansions[0].curvature[ruling][:, ruling].toarray()
    variance = rows[0].power(2).sum() / 2
    return covariance, float(np.trace(dense @ dense @ dense) / variance**1.5) if variance else 0.0


def _merged(line: str, entry: Input, digest: str, covariance: np.ndarray) -> list[Term]:
    """Return two errors with this covariance: all of Γ's, and the rest of the inertia's."""
    gamma = math.sqrt(covariance[0, 0])
    along = covariance[0, 1] / gamma if gamma else 0.0
    parts = [(gamma, along), (0.0, math.sqrt(max(covariance[1, 1] - along**2, 0.0)))]
    return [
        Term(line, entry.model_copy(update={"u": size}), f"{digest} {n}", *part)
        for n, part in enumerate(parts)
        if (size := math.hypot(*part)) > _VISIBLE
    ]
