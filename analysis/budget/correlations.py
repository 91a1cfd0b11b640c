"""Correlation coefficients that a user states, checked and put into a matrix."""

from collections.abc import Iterable, Sequence

import numpy as np

from bigg.core.errors import InputError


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
            involved = [ids[i] for i in np.flatnonzero(np.abs(axes[:, 0]) > 1e-6)]
            raise InputError(
                f"{place}: the correlations among {', '.join(involved[:8])} contradict each other "
                "(their matrix is not positive semidefinite); check them, and add any left out."
            )
    return matrix
