"""Anybody's table of results and of their correlations, for `bigg combine`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from bigg.analysis.budget.correlations import correlation_matrix
from bigg.analysis.files.cells import decimal_mark
from bigg.analysis.files.columns import KNOWN_UNITS, Column, Match, name_and_unit, words
from bigg.analysis.files.grid import Grid, Place, Table
from bigg.analysis.files.table import open_grid, read_table
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.text import plain, printable

MAX_RESULTS = 1000

_SUMMARIES = ("total", "sum", "mean", "average", "weighted mean", "combined")
# How the headings of ids and of values begin, the likeliest first.
_IDS = ("id", "identifier", "name", "label", "lab", "laboratory", "experiment", "source", "run")
_VALUES = ("value", "g", "result", "mean", "estimate", "measured", "x")
_SCALE = Column("tau_scale", "number")
_DECIMAL = r"\d{1,30}(?:\.\d{1,30})?"
_CONCISE = re.compile(
    rf"\(?(?P<value>[+-]?{_DECIMAL})(?:\((?P<digits>{_DECIMAL})\)|±(?P<u>{_DECIMAL})\)?)"
    r"(?:(?:[eE]|[×x*·]10\^?)(?P<power>[+-]?\d{1,2}))?"
)
_CORRELATIONS = [Column("a", "text", True), Column("b", "text", True), Column("r", "number", True)]
# The words that the heading of an uncertainty may have.
_NAMES = {"u", "uc", "ur", "unc", "uncertainty", "sigma", "σ", "error", "err", "sd", "se"}
_STANDARD = {"sigma", "σ", "standard", "std", "sd", "se"}
_FILLERS = {"c", "combined", "expanded", "in", "of", "total", "1"}
_RELATIVE = {"%": 1e-2, "percent": 1e-2, "ppm": 1e-6, "ppb": 1e-9}
_RELATIVE |= dict.fromkeys(["r", "ur", "rel", "relative"], 1.0)
_COVERAGE = re.compile(r"(?i)k\s*=\s*([1-9](?:[.,]\d+)?)")
_WAY_OUT = "give standard uncertainties as u, or expanded ones as U with a column k"


@dataclass(frozen=True)
class ResultsTable:
    """Results of one quantity in one unit, with their standard uncertainties."""

    ids: list[str]
    values: np.ndarray
    u: np.ndarray
    correlation: np.ndarray
    tau_scales: np.ndarray | None
    """The medians of the priors of their dark uncertainties, if the table has them."""
    doubts: tuple[Doubt, ...]

    @property
    def covariance(self) -> np.ndarray:
        return self.correlation * np.outer(self.u, self.u)


def read_results(
    path: Path, correlations: Path | None = None, columns: Sequence[str] = ()
) -> ResultsTable:
    """Read a table of results, and from a second file the columns `a, b, r`.

    `columns` are the headings of the id, the value and any uncertainty, if they are not plain.
    """
    table = _read_rows(path, columns)
    ids, u, doubts = table.rows["id"].map(_spelled), table.rows["u"], table.doubts
    lines: dict[str, int] = {}
    for line, result in ids.items():
        place = table.place.at(line)
        if not result.strip("-"):
            raise InputError(f"{place}: the id is empty; name the result.")
        if result.lower().strip(" :") in _SUMMARIES:
            raise InputError(
                f"{place}: {result!r} looks like a summary of the other rows, which would count "
                "them twice; remove the row, or give it another id."
            )
        if lines.setdefault(result, line) != line:
            raise InputError(
                f"{place}: {result!r} is on line {lines[result]} too; list each result once, "
                "under an id of its own."
            )
        if not u[line] > 0:
            raise InputError(f"{place}: u is {u[line]:g}; give an uncertainty above 0.")
    if len(lines) < 2:
        raise InputError(f"{path} has {len(lines)} result(s); combining takes at least two.")

    stated = []
    if correlations:
        pairs = read_table(correlations, _CORRELATIONS, MAX_RESULTS**2)
        doubts += pairs.doubts
        for line, a, b, r in pairs.rows.itertuples():
            if unknown := [result for result in (a, b) if _spelled(result) not in lines]:
                raise InputError(
                    f"{pairs.place.at(line)}: {path} has no result {unknown[0]!r}; "
                    "correct the id, or remove the row."
                )
            stated.append((_spelled(a), _spelled(b), r))
    matrix = correlation_matrix(list(lines), stated, str(correlations))
    scales = table.rows[_SCALE.name].to_numpy() if _SCALE.name in table.rows else None
    values = table.rows["value"].to_numpy()
    return ResultsTable(list(lines), values, u.to_numpy(), matrix, scales, doubts)


def _read_rows(path: Path, columns: Sequence[str]) -> Table:
    """Return the columns id, value and u, with standard uncertainties, and any tau_scale."""
    wanted = [Column(name, "text", True) for name in columns or (*_IDS, *_VALUES, "u", "sigma")]
    grid = open_grid(path, wanted, MAX_RESULTS)
    chosen = [_index(grid, name) for name in columns]
    value = _value_column(grid, chosen[1] if chosen else None)
    texts = [Match(Column(str(i), "text"), i, heading) for i, heading in enumerate(grid.headings)]
    cells = grid.read(texts, MAX_RESULTS).rows
    optional = grid.match([_SCALE, Column("unit", "text")])[0]

    for heading in set(grid.headings) - {match.heading for match in optional}:
        if words(heading)[:2] == words(_SCALE.name):
            raise InputError(f"{path}: give {heading!r} in the values' unit, as plain tau_scale.")

    figures = cells[str(value.index)]
    has_plus_minus = figures.str.contains(r"±|\+/?-")
    if has_plus_minus.any() or figures.str.contains("(", regex=False).any():
        stated = _Uncertainty([texts[value.index]], None, 1.0)  # As digits in brackets always are.
        if has_plus_minus.any():
            stated = _of_plus_minus(grid, texts[value.index])
        table = grid.read([*stated.matches, *optional], MAX_RESULTS)
        _refuse_thousands(figures, table.place)
        table.rows[["value", "u"]] = [_concise(x, table.place.at(n)) for n, x in figures.items()]
        table.rows["u"] = stated.standard(table).where(has_plus_minus, table.rows.u)
    else:
        stated = _find_uncertainty(grid, value, *chosen[2:])
        if stated.relative == _RELATIVE["%"] and grid.may_have_percent_cells:
            raise InputError(
                f"{path}: a cell that shows 0.5 % may hold 0.005, so {stated.matches[0].heading!r} "
                "is ambiguous; save the sheet as CSV, with plain numbers in that column."
            )
        table = grid.read([value, *stated.matches, *optional], MAX_RESULTS)
        table.rows["u"] = stated.standard(table)
        if stated.is_unqualified and "k" not in table.rows and not chosen:
            text = f"{path}: {stated.matches[0].heading!r} is taken as a standard uncertainty."
            doubt = Doubt("taken_as_standard", text, "If it is expanded, add a column k.")
            table = replace(table, doubts=(*table.doubts, doubt))
    if "unit" in table.rows:
        is_other = table.rows["unit"] != table.rows["unit"].head(1).sum()
        table.place.refuse(is_other, "this result has another unit; convert all to one")
    if _SCALE.name in table.rows:
        table.place.refuse(table.rows[_SCALE.name] <= 0, "tau_scale must be above 0")
    taken = {match.index for match in (value, *stated.matches, *optional)}
    table.rows["id"] = cells[str(chosen[0])] if chosen else _ids(grid, cells, taken)
    return table


def _index(grid: Grid, name: str) -> int:
    """Return the column that has this heading; failing that, in another spelling."""
    for spelling in (str.strip, words):
        found = [i for i, text in enumerate(grid.headings) if spelling(text) == spelling(name)]
        if len(found) == 1:
            return found[0]
    raise InputError(f"{grid.place.file} has no single column {name!r} among {_listed(grid)}.")


def _value_column(grid: Grid, index: int | None) -> Match:
    """Find the values by their heading, or else by an uncertainty's heading that repeats it."""
    headings = grid.headings
    if index is None:
        uncertain = [set(words(text)) for text in headings if _names_uncertainty(text)]
        others = {i: words(x) for i, x in enumerate(headings) if x and not _names_uncertainty(x)}
        rules = [[i for i, said in others.items() if said[:1] == (name,)] for name in _VALUES]
        rules.append([i for i, said in others.items() if any({*said} < u for u in uncertain)])
        if len(found := next(filter(None, rules), [])) != 1:
            raise InputError(
                f"{grid.place.file}: it is not clear which of {_listed(grid)} holds the values; "
                "name the columns with --columns ID,VALUE,U."
            )
        index = found[0]
    heading = headings[index]
    return Match(Column("value", "number"), index, heading, name_and_unit(heading, KNOWN_UNITS)[1])


def _ids(grid: Grid, cells: pd.DataFrame, taken: set[int]) -> pd.Series:
    """Return the column id, or the likeliest that tells the rows apart, or else their lines."""

    def rank(index: int) -> int:
        first = "".join(words(grid.headings[index])[:1])
        return _IDS.index(first) if first in _IDS else len(_IDS)

    for index in sorted(set(range(len(grid.headings))) - taken, key=rank):
        if not rank(index) or cells[str(index)].is_unique:
            return cells[str(index)]
    return cells.index.to_series().map("line {}".format)


def _refuse_thousands(figures: pd.Series, place: Place) -> None:
    """Refuse 1,234 ± 5, unless another number shows that the comma is a decimal mark."""
    joined = figures.map(lambda text: "".join(text.split()))
    if decimal_mark(pa.array(re.findall(r"[\d.,]+", " ".join(joined)), pa.string())) != ",":
        problem = "the comma could mark decimals or thousands; write a decimal point, or no comma"
        place.refuse(joined.str.contains(r"(?<![\d.,])[1-9]\d{0,2},\d{3}(?!\d)"), problem)


def _concise(text: str, place: str) -> tuple[float, float]:
    """Return the value and the uncertainty of a figure as it is published.

    >>> _concise("6.674 30(15) × 10⁻¹¹", ""), _concise("12,5 ± 0,3", "")
    ((6.6743e-11, 1.5e-15), (12.5, 0.3))
    """
    spelled = re.sub(r"\s", "", plain(text)).replace(",", ".")
    spelled = re.sub(r"\+/?-", "±", spelled)
    if not (found := _CONCISE.fullmatch(spelled)):
        raise InputError(
            f"{place}: {text[:60]!r} is no value with its uncertainty, as other rows have; "
            "write it as 6.67430(15), or as 6.67430 ± 0.00015."
        )
    value, u = Decimal(found["value"]), Decimal(found["digits"] or found["u"])
    if found["digits"] and found["digits"].isdigit():
        u = u.scaleb(-len(found["value"].partition(".")[2]))
    power = int(found["power"] or 0)
    return float(value.scaleb(power)), float(u.scaleb(power))


def _listed(grid: Grid) -> str:
    return ", ".join(filter(None, grid.headings))[:200]


def _spelled(name: str) -> str:
    return " ".join(printable(plain(name)).split())


@dataclass(frozen=True)
class _Uncertainty:
    """How a table states its uncertainties."""

    matches: list[Match]
    """The column u, and k if there is one."""
    relative: float | None
    """The share of the value that 1 stands for, if they are relative."""
    k: float | None
    """The coverage factor, if the heading tells it."""
    is_unqualified: bool = False
    """Whether the heading is no more than "uncertainty", which by custom is the standard one."""

    def standard(self, table: Table) -> pd.Series:
        """Return the standard uncertainties, in the unit of the values."""
        rows, place = table.rows, table.place.file
        k = rows.get("k", 1.0 if self.is_unqualified else self.k)
        if k is None or ("k" in rows and (k.min() < 1 or (self.k and (k != self.k).any()))):
            raise InputError(
                f"{place}: it is not clear by which factor {self.matches[0].heading!r} is "
                f"expanded; {_WAY_OUT}."
            )
        return rows["u"] / k * (rows["value"].abs() * self.relative if self.relative else 1)


def _names_uncertainty(heading: str) -> bool:
    return not _NAMES.isdisjoint(words(heading))


def _find_uncertainty(grid: Grid, value: Match, chosen: int | None = None) -> _Uncertainty:
    """Find the uncertainty of the column `value`: the one that was `chosen`, or the plainest."""
    indices = range(len(grid.headings)) if chosen is None else [chosen]
    found = [_stated(index, grid.headings[index], value, index == chosen) for index in indices]
    stated = sorted(filter(None, found), key=_steps_to_standard)
    if not stated or _steps_to_standard(stated[0]) in map(_steps_to_standard, stated[1:]):
        raise InputError(
            f"{grid.place.file}: it is not clear which of {_listed(grid)} is the uncertainty, "
            f"in the unit of the values or in % or ppm; {_WAY_OUT}."
        )
    best = stated[0]
    is_for_another = best.k and any(other.k is None for other in stated)
    if not is_for_another:
        best.matches.extend(_factors(grid.headings))
    return best


def _of_plus_minus(grid: Grid, value: Match) -> _Uncertainty:
    """Return how the figures after ± in the column `value` are stated."""
    headings, place = grid.headings, grid.place.file
    factors, k = _factors(headings), _coverage(value.heading)
    if factors and any(_names_uncertainty(x) for x in headings if x != value.heading):
        raise InputError(f"{place}: it is not clear whether k applies after ± too; {_WAY_OUT}.")
    return _Uncertainty([value, *factors], None, k, k is None and "U" not in value.heading.split())


def _factors(headings: list[str]) -> list[Match]:
    named = (i for i, x in enumerate(headings) if words(x) in [("k",), ("coverage", "factor")])
    return [Match(Column("k", "number"), index, headings[index], "") for index in named]


def _coverage(heading: str) -> float | None:
    found = _COVERAGE.search(heading)
    return float(found[1].replace(",", ".")) if found else None


def _stated(index: int, heading: str, value: Match, is_chosen: bool) -> _Uncertainty | None:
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
    return _Uncertainty([Match(Column("u", "number"), index, heading)], relative, k, is_unqualified)


def _steps_to_standard(stated: _Uncertainty) -> tuple[bool, bool]:
    return stated.k != 1, stated.relative is not None
