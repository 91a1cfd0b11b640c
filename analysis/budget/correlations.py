"""Correlation coefficients that a user states, checked and put into a matrix."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from bigg.analysis.budget.decomposition import Correlated, Error, NamedInput
from bigg.core.config import Config
from bigg.core.config.certificates import Correlation
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_LEAST_VARIANCE = 1e-14  # So that the loadings can be inverted even if r is 1.


def correlation_matrix(
    ids: Sequence[str], stated: Iterable[tuple[str, str, float]], place: str
) -> np.ndarray:
    """Return the matrix for `ids`, with 0 where nothing is stated. `place` begins a refusal."""
    index = {name: i for i, name in enumerate(ids)}
    known = {frozenset([name]): 1.0 for name in ids}
    matrix = np.eye(len(ids))
    for a, b, r in stated:
        if not abs(r) <= 1:
            raise InputError(f"{place}: {a} and {b} have r = {r:g}; give one from -1 to 1.")
        if (before := known.setdefault(frozenset([a, b]), r)) != r:
            raise InputError(f"{place}: {a} and {b} have both r = {before:g} and {r:g}; keep one.")
        matrix[index[a], index[b]] = matrix[index[b], index[a]] = r
    if ids:
        variances, axes = np.linalg.eigh(matrix)
        if variances[0] < -1e-9:
            involved = [ids[int(i)] for i in np.flatnonzero(np.abs(axes[:, 0]) > 1e-6)]
            raise InputError(
                f"{place}: the correlations among {', '.join(involved[:8])} contradict each other "
                "(their matrix is not positive semidefinite); check them, and add any left out."
            )
    return matrix


def correlated_sets(stated: Sequence[Correlation]) -> dict[str, Correlated]:
    """Return how each correlated input is made of the errors of its set.

    A set's inputs are written as sums of independent errors, so that no later step needs to know
    of correlations.
    """
    ids = sorted({name for pair in stated for name in (pair.a, pair.b)})
    matrix = correlation_matrix(ids, [(x.a, x.b, x.r) for x in stated], "[[correlations]]")
    remaining, found = set(range(len(ids))), {}
    while remaining:
        members = [min(remaining)]
        for member in members:  # The list grows until nothing more is joined to it.
            members += [int(i) for i in np.flatnonzero(matrix[member]) if i not in members]
        remaining -= set(members)
        variances, axes = np.linalg.eigh(matrix[np.ix_(members, members)])
        name = " & ".join(ids[i] for i in members)
        errors = tuple(Error(f"{name} #{i}", name, False, math.inf) for i in range(len(members)))
        sizes = np.sqrt(variances.clip(_LEAST_VARIANCE))
        for member, axis in zip(members, axes, strict=True):
            found[ids[member]] = Correlated(name, errors, (*axis * sizes,), (*axis / sizes,))
    return found


def unknown_inputs(
    stated: Sequence[Correlation],
    used: Sequence[NamedInput],
    configs: Sequence[Config],
) -> Iterator[Doubt]:
    """Yield a warning for each name in a correlation that no input has, since it may be a slip."""
    known = {named.entry.id or named.name for named in used}
    for config in configs:
        known |= {certificate.id for certificate in config.certificates}
        known |= {entry.id or key.replace("_", " ") for key, entry in config.budget}
    for name in dict.fromkeys(name for pair in stated for name in (pair.a, pair.b)):
        if name not in known:
            yield Doubt(
                "unknown_input",
                f"[[correlations]] names {name!r}, which is no input of this result, so that "
                "coefficient is not used.",
                "Give an input's id, or its name in the budget.",
            )
