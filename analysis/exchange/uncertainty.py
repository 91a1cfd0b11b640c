"""What the heading of an uncertainty says: standard or expanded, absolute or relative."""

import re
from dataclasses import dataclass

import pandas as pd

from bigg.analysis.files.columns import Column, Match
from bigg.analysis.files.headings import KNOWN_UNITS, name_and_unit, words
from bigg.core.errors import InputError

_NAMES = {"u", "uc", "ur", "unc", "uncertainty", "sigma", "σ", "error", "err", "sd", "se"}
_STANDARD = {"sigma", "σ", "standard", "std", "sd", "se"}
_FILLERS = {"c", "combined", "expanded", "in", "of", "total", "1"}
_RELATIVE = {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
_RELATIVE |= dict.fromkeys(["r", "ur", "rel", "relative"], 1.0)
_COVERAGE = re.compile(r"(?i)k\s*=\s*([1-9](?:[.,]\d+)?)")
_WAY_OUT = "give standard uncertainties as u, or expanded ones as U with a column k"


@dataclass(frozen=True)
class Uncertainty:
    """How a table states its uncertainties."""

    matches: list[Match]
    """The column u, and k if there is one."""
    relative: float | None
    """The share of the value that 1 stands for, if they are relative."""
    k: float | None
    """The coverage factor, if the heading tells it."""
    is_unqualified: bool = False
    """Whether the heading is no more than "uncertainty", which by custom is the standard one."""

    def standard(self, rows: pd.DataFrame, place: str) -> pd.Series:
        """Return the standard uncertainties, in the unit of the values."""
        k = rows.get("k", 1.0 if self.is_unqualified else self.k)
        if k is None or ("k" in rows and (k.min() < 1 or (self.k and (k != self.k).any()))):
            raise InputError(
                f"{place}: it is not clear by which factor {self.matches[0].heading!r} is "
                f"expanded; {_WAY_OUT}."
            )
        return rows["u"] / k * (rows["value"].abs() * self.relative if self.relative else 1)


def names_uncertainty(heading: str) -> bool:
    return not _NAMES.isdisjoint(words(heading))


def find_uncertainty(
    headings: list[str], value: Match, place: str, chosen: int | None = None
) -> Uncertainty:
    """Find the uncertainty of the column `value`: the one that was `chosen`, or the plainest."""
    indices = range(len(headings)) if chosen is None else [chosen]
    found = [_stated(index, headings[index], value, index == chosen) for index in indices]
    stated = sorted(filter(None, found), key=_steps_to_standard)
    if not stated or _steps_to_standard(stated[0]) in map(_steps_to_standard, stated[1:]):
        raise InputError(
            f"{place}: it is not clear which of {', '.join(headings)[:200]} is the uncertainty, "
            f"in the unit of the values or in % or ppm; {_WAY_OUT}."
        )
    best = stated[0]
    is_for_another = best.k and any(other.k is None for other in stated)
    if not is_for_another:
        best.matches.extend(_factors(headings))
    return best


def of_plus_minus(headings: list[str], value: Match, place: str) -> Uncertainty:
    """Return how the figures after ± in the column `value` are stated."""
    factors, k = _factors(headings), _coverage(value.heading)
    if factors and any(names_uncertainty(x) for x in headings if x != value.heading):
        raise InputError(f"{place}: it is not clear whether k applies after ± too; {_WAY_OUT}.")
    return Uncertainty([value, *factors], None, k, k is None and "U" not in value.heading.split())


def _factors(headings: list[str]) -> list[Match]:
    named = (i for i, x in enumerate(headings) if words(x) in [("k",), ("coverage", "factor")])
    return [Match(Column("k", "number"), index, headings[index], "") for index in named]


def _coverage(heading: str) -> float | None:
    found = _COVERAGE.search(heading)
    return float(found[1].replace(",", ".")) if found else None


def _stated(index: int, heading: str, value: Match, is_chosen: bool) -> Uncertainty | None:
    """Return what a heading says, if it is of an uncertainty and every word of it is understood."""
    text, unit = _COVERAGE.sub("", heading), value.unit
    name, own_unit = name_and_unit(text, [unit.lower()] if unit else [])
    said = set(name if unit and own_unit == unit else words(text))
    is_relative = bool(said & _RELATIVE.keys())
    rest = said - _NAMES - _STANDARD - _FILLERS - _RELATIVE.keys() - set(words(value.heading))
    if is_chosen:  # Then only a number or a unit could change what it means.
        rest = {word for word in rest if word in KNOWN_UNITS or not word.isalpha()}
    if rest or not (is_chosen or said & _NAMES):
        return None
    k = _coverage(heading)
    is_standard = said & _STANDARD or re.search(r"(?<![^\W_])u[cr]?(?![^\W_])", heading)
    if k is None and is_standard and "expanded" not in said:
        k = 1.0
    relative = min(_RELATIVE.get(word, 1.0) for word in said) if is_relative else None
    is_unqualified = k is None and "expanded" not in said and said.isdisjoint({"u", "uc", "ur"})
    return Uncertainty([Match(Column("u", "number"), index, heading)], relative, k, is_unqualified)


def _steps_to_standard(stated: Uncertainty) -> tuple[bool, bool]:
    return stated.k != 1, stated.relative is not None
