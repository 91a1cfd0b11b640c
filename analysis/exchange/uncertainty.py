"""What the heading of an uncertainty says: standard or expanded, absolute or relative."""

import re
from dataclasses import dataclass

import pandas as pd

from bigg.analysis.files.columns import Column, Match
from bigg.analysis.files.headings import name_and_unit, words
from bigg.core.errors import InputError

_NAMES = {"u", "uc", "ur", "unc", "uncertainty", "sigma", "σ"}
_STANDARD = {"sigma", "σ", "standard", "std"}
_FILLERS = {"c", "combined", "expanded", "in"}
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

    def standard(self, rows: pd.DataFrame, place: str) -> pd.Series:
        """Return the standard uncertainties, in the unit of the values."""
        k = rows.get("k", self.k)
        if k is None or ("k" in rows and (k.min() < 1 or (self.k and (k != self.k).any()))):
            raise InputError(
                f"{place}: it is not clear by which factor {self.matches[0].heading!r} is "
                f"expanded; {_WAY_OUT}."
            )
        return rows["u"] / k * (rows["value"].abs() * self.relative if self.relative else 1)


def find_uncertainty(headings: list[str], unit: str, place: str) -> Uncertainty:
    """Find the uncertainty of values in `unit`. Of several, the plainest is taken."""
    found = [_stated(index, heading, unit) for index, heading in enumerate(headings)]
    stated = sorted(filter(None, found), key=_steps_to_standard)
    if not stated or _steps_to_standard(stated[0]) in map(_steps_to_standard, stated[1:]):
        raise InputError(
            f"{place}: it is not clear which of {', '.join(headings)[:200]} is the uncertainty, "
            f"in the unit of the values or in % or ppm; {_WAY_OUT}."
        )
    best = stated[0]
    is_for_another = best.k and any(other.k is None for other in stated)
    for index, heading in enumerate(headings):
        if words(heading) in [("k",), ("coverage", "factor")] and not is_for_another:
            best.matches.append(Match(Column("k", "number"), index, heading, ""))
    return best


def _stated(index: int, heading: str, unit: str) -> Uncertainty | None:
    """Return what a heading says, if it is of an uncertainty and every word of it is understood."""
    text = _COVERAGE.sub("", heading)
    name, own_unit = name_and_unit(text, [unit.lower()] if unit else [])
    said = set(name if unit and own_unit == unit else words(text))
    is_relative = bool(said & _RELATIVE.keys())
    rest = said - _NAMES - _STANDARD - _FILLERS - _RELATIVE.keys()
    if rest or not said & _NAMES:
        return None
    k = None
    if coverage := _COVERAGE.search(heading):
        k = float(coverage[1].replace(",", "."))
    elif "expanded" not in said and (said & _STANDARD or re.match(r"\W*u(?!n)", heading)):
        k = 1.0
    relative = min(_RELATIVE.get(word, 1.0) for word in said) if is_relative else None
    return Uncertainty([Match(Column("u", "number"), index, heading, "")], relative, k)


def _steps_to_standard(stated: Uncertainty) -> tuple[bool, bool]:
    return stated.k != 1, stated.relative is not None
