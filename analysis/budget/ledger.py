"""The uncertain inputs of an analysis, and the effects through which they reach G."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from GTC import reporting, ureal
from GTC.lib import UncertainReal

from bigg.core.config.budget import PLACEHOLDER, Input

Uncertain: TypeAlias = UncertainReal | float


@dataclass(frozen=True)
class Effect:
    """What one calibration or correction does: factors on the parts of ΔN, and on Γ."""

    name: str
    electric: Uncertain = 1.0
    spring: Uncertain = 1.0
    inertial: Uncertain = 1.0
    gamma: Uncertain = 1.0
    torque_Nm: Uncertain = 0.0
    """Added to ΔN."""

    @classmethod
    def of_angle(cls, name: str, truth_per_reading: Uncertain) -> "Effect":
        """Return the effect of the angle's scale, which divides every gradient."""
        return cls(name, 1 / truth_per_reading, truth_per_reading, truth_per_reading)

    @classmethod
    def of_result(cls, name: str, factor: Uncertain) -> "Effect":
        """Return the effect that multiplies all of ΔN, and so G, by `factor`."""
        return cls(name, factor, factor, factor)

    @classmethod
    def of_geometry(cls, name: str, gamma: Uncertain, inertia: Uncertain) -> "Effect":
        """Return the effect of factors on Γ and on the inertia, from which κ follows."""
        return cls(name, spring=inertia, inertial=inertia, gamma=gamma)


@dataclass(frozen=True)
class BudgetLine:
    """One input's part in the uncertainty of a result."""

    name: str
    u_relative: float
    """The standard uncertainty that it gives the result, over the result."""
    statistical: bool
    source: str
    value: float | None = None
    """Of the input itself, as is `u`; None if it differs among the results combined."""
    u: float | None = None

    @property
    def placeholder(self) -> bool:
        return self.source.startswith(PLACEHOLDER)


class Ledger:
    """Hands out inputs as GTC numbers, and tells afterwards what each contributed.

    A systematic input is one error, however many methods and campaigns ask for it by its name.
    """

    def __init__(self) -> None:
        self._systematic: dict[str, tuple[UncertainReal, list[Input]]] = {}
        self._statistical: dict[str, list[UncertainReal]] = {}

    def systematic(self, name: str, entry: Input) -> UncertainReal:
        if name not in self._systematic:
            self._systematic[name] = ureal(0.0, 1.0, entry.dof or math.inf, label=name), []
        error, entries = self._systematic[name]
        if entry not in entries:
            entries.append(entry)
        return entry.value + entry.u * error

    def statistical(self, name: str, u: float, dof: float = math.inf) -> UncertainReal:
        """Return a new error of mean 0, independent of all others."""
        error = ureal(0.0, u, max(dof, 1.0), label=name)
        if u > 0:
            self._statistical.setdefault(name, []).append(error)
        return error

    def u_statistical(self, result: UncertainReal) -> float:
        return math.hypot(*(_part(result, errors) for errors in self._statistical.values()))

    def budget(self, result: UncertainReal) -> tuple[BudgetLine, ...]:
        """Return every line that contributes, largest first. They add in quadrature."""
        size = abs(result.x)
        lines = [
            BudgetLine(name, _part(result, errors) / size, True, "the data")
            for name, errors in self._statistical.items()
        ]
        for name, (error, entries) in self._systematic.items():
            sources = "; ".join(dict.fromkeys(entry.source for entry in entries))
            own = (entries[0].value, entries[0].u) if len(entries) == 1 else (None, None)
            lines.append(BudgetLine(name, _part(result, [error]) / size, False, sources, *own))
        lines.sort(key=lambda line: -line.u_relative)
        return tuple(line for line in lines if line.u_relative > 0)


def _part(result: UncertainReal, errors: list[UncertainReal]) -> float:
    return math.hypot(*(reporting.u_component(result, error) for error in errors))
