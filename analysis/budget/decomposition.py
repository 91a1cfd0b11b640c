"""A value with what each independent error adds to it, as plain numbers.

Results that were worked out apart can be combined from these, with all their correlations.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from bigg.core.config.budget import Input


@dataclass(frozen=True)
class Error:
    """An error of variance 1, independent of all others, and the same wherever its key is."""

    key: str
    line: str = field(compare=False)
    """The line of the budget in which it is counted."""
    statistical: bool = field(compare=False)
    dof: float = field(compare=False)


class Correlated(NamedTuple):
    """An input's error, as a sum of the independent errors of its correlated set."""

    line: str
    errors: tuple[Error, ...]
    loadings: tuple[float, ...]
    inverse: tuple[float, ...]
    """Turns a result's components along `errors` into what this input alone would give it."""


class NamedInput(NamedTuple):
    line: str
    name: str
    entry: Input
    correlated: Correlated | None = None


@dataclass(frozen=True)
class BudgetLine:
    """One input's part in the uncertainty of a result. Correlated inputs share a line."""

    name: str
    u_relative: float
    """The standard uncertainty that it gives the result, over the result."""
    statistical: bool
    source: str
    value: float | None = None
    """Of the input itself, as is `u`; None if it differs among the results combined."""
    u: float | None = None
    id: str | None = None
    placeholder: bool = False
    """Whether it rests on a figure that the laboratory has yet to replace."""


@dataclass(frozen=True)
class Decomposition:
    value: float
    components: dict[Error, float]
    """The signed change of the value for one standard deviation of each error."""
    inputs: tuple[NamedInput, ...]
    """What stands behind the systematic lines."""

    @property
    def u(self) -> float:
        return math.hypot(*self.components.values())

    @property
    def u_statistical(self) -> float:
        return math.hypot(*(x for error, x in self.components.items() if error.statistical))

    @property
    def dof(self) -> float:
        """The effective degrees of freedom of `u`, after Welch and Satterthwaite."""
        variances = [(part**2, error.dof) for error, part in self.components.items()]
        shares = {}  # Each correlated input's of u², covariances included, with its dof.
        for _, name, entry, member in self.inputs:
            if member and entry.dof:
                parts = np.array([self.components.get(error, 0.0) for error in member.errors])
                variance = float(parts @ member.loadings * (parts @ member.inverse))
                shares[entry.id or name] = variance, entry.dof
        variances += shares.values()
        total = self.u**2
        inverse = sum((variance / total) ** 2 / dof for variance, dof in variances if variance)
        return 1 / inverse if inverse else math.inf

    def budget(self) -> tuple[BudgetLine, ...]:
        """Return every line that contributes, largest first. They add in quadrature."""
        parts = defaultdict(list)
        for error, part in self.components.items():
            parts[error.line, error.statistical].append(part / self.value)
        lines = [self._line(*key, math.hypot(*relative)) for key, relative in parts.items()]
        uses = Counter(line.name for line in lines)
        for place, line in enumerate(lines):
            if line.id and uses[line.name] > 1:
                lines[place] = replace(line, name=f"{line.name} ({line.id})")
        return tuple(sorted(lines, key=lambda line: -line.u_relative))

    def _line(self, line: str, is_statistical: bool, u_relative: float) -> BudgetLine:
        if is_statistical:
            return BudgetLine(line, u_relative, True, "the data")
        behind = [named for named in self.inputs if named.line == line]
        entries = list(dict.fromkeys(named.entry for named in behind))
        return BudgetLine(
            ", ".join(dict.fromkeys(named.name for named in behind)),
            u_relative,
            False,
            "; ".join(dict.fromkeys(entry.source for entry in entries)),
            value=entries[0].value if len(entries) == 1 else None,
            u=entries[0].u if len(entries) == 1 else None,
            id=", ".join(dict.fromkeys(entry.id for entry in entries if entry.id)) or None,
            placeholder=any(entry.is_placeholder for entry in entries),
        )


def weighted(results: Sequence[Decomposition], weights: Sequence[float]) -> Decomposition:
    """Return Σ weight × result."""
    value = 0.0
    components: dict[Error, float] = defaultdict(float)
    for weight, result in zip(weights, results, strict=True):
        value += weight * result.value
        for error, part in result.components.items():
            components[error] += weight * part
    inputs = tuple(dict.fromkeys(named for result in results for named in result.inputs))
    return Decomposition(value, {error: x for error, x in components.items() if x}, inputs)


def covariance(results: Sequence[Decomposition]) -> np.ndarray:
    errors = dict.fromkeys(error for result in results for error in result.components)
    parts = np.array([[x.components.get(error, 0.0) for error in errors] for x in results])
    return parts @ parts.T


def side_by_side(
    budgets: Sequence[Sequence[BudgetLine]],
) -> tuple[dict[str, BudgetLine], list[dict[str, float]]]:
    """Return the lines of all budgets, named and ordered as in the last, and each one's sizes."""
    lines: dict[str, BudgetLine] = {}
    for budget in reversed(budgets):
        for line in budget:
            lines.setdefault(line.id or line.name, line)
    columns = [{lines[x.id or x.name].name: x.u_relative for x in budget} for budget in budgets]
    return {line.name: line for line in lines.values()}, columns
