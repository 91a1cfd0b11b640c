"""The uncertain inputs of an analysis, and the effects through which they reach G."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from GTC import reporting, ureal
from GTC.lib import UncertainReal

from bigg.analysis.budget.correlations import correlated_sets
from bigg.analysis.budget.decomposition import Decomposition, Error, NamedInput
from bigg.core.config.budget import Input
from bigg.core.config.certificates import Correlation

Uncertain: TypeAlias = UncertainReal | float


@dataclass(frozen=True)
class Effect:
    """What one calibration or correction does: factors on the parts of ΔN, and on Γ."""

    name: str
    electric: Uncertain = 1.0
    spring: Uncertain = 1.0
    inertial: Uncertain = 1.0
    stiffness: Uncertain = 1.0
    gamma: Uncertain = 1.0
    torque_Nm: Uncertain = 0.0
    """Added to ΔN."""
    included: float = 0.0
    """The relative correction that the reduction has made already. It is only shown."""

    @classmethod
    def of_angle(cls, name: str, truth_per_reading: Uncertain) -> "Effect":
        """Return the effect of the angle's scale, which divides every gradient."""
        return cls(name, 1 / truth_per_reading, truth_per_reading, truth_per_reading)

    @classmethod
    def of_result(cls, name: str, factor: Uncertain) -> "Effect":
        """Return the effect that multiplies all of ΔN, and so G, by `factor`."""
        return cls(name, factor, factor, factor, factor)

    @classmethod
    def of_geometry(cls, name: str, gamma: Uncertain, inertia: Uncertain) -> "Effect":
        """Return the effect of factors on Γ and on the inertia, from which κ follows."""
        return cls(name, spring=inertia, inertial=inertia, stiffness=inertia, gamma=gamma)


class Ledger:
    """Hands out one campaign's inputs as GTC numbers, and tells what each added to a result.

    A systematic input is one error wherever it has the same `id`, or without one the same name.
    Statistical errors belong to the campaign `owner` alone.
    """

    def __init__(self, correlations: Sequence[Correlation] = (), owner: str = "") -> None:
        self._owner = owner
        self._correlated = correlated_sets(correlations)
        self._errors: dict[Error, UncertainReal] = {}
        self._inputs: list[NamedInput] = []

    def systematic(self, name: str, entry: Input, part: str = "") -> UncertainReal:
        """Return an input. Several independent errors share its line if each names a `part`."""
        line = entry.id or name
        if member := self._correlated.get(line):
            line = member.line
            pairs = zip(member.loadings, member.errors, strict=True)
            error = sum(loading * self._number(shared) for loading, shared in pairs)
        else:
            error = self._number(Error(line + part, line, False, entry.dof or math.inf))
        self._inputs.append(NamedInput(line, name, entry, member))
        return entry.value + entry.u * self._distributed(error, entry)

    def exact(self, value: float) -> UncertainReal:
        return ureal(value, 0.0)

    def statistical(self, name: str, u: float, dof: float = math.inf) -> UncertainReal:
        """Return a new error of mean 0, independent of all others."""
        key = f"{self._owner} #{len(self._errors)}"
        return float(u) * self._number(Error(key, name, True, max(dof, 1.0)))

    def decompose(self, result: UncertainReal) -> Decomposition:
        parts = {error: reporting.u_component(result, x) for error, x in self._errors.items()}
        inputs = tuple(dict.fromkeys(self._inputs))
        return Decomposition(result.x, {error: x for error, x in parts.items() if x}, inputs)

    def restore(self, result: Decomposition) -> UncertainReal:
        """Return another campaign's result as a GTC number that shares this one's errors."""
        self._inputs += result.inputs
        parts = (part * self._number(error) for error, part in result.components.items())
        return sum(parts, self.exact(result.value))

    def _number(self, error: Error) -> UncertainReal:
        if error not in self._errors:
            self._errors[error] = self._new_number(error)
        return self._errors[error]

    def _new_number(self, error: Error) -> UncertainReal:
        return ureal(0.0, 1.0, error.dof, label=error.line)

    def _distributed(self, error: UncertainReal, entry: Input) -> UncertainReal:
        return error  # The law of propagation needs only its variance.
