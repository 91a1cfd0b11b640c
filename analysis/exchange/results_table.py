"""Anybody's table of results and of their correlations, for `bigg combine`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from bigg.analysis.budget.correlations import correlation_matrix
from bigg.analysis.exchange.uncertainty import (
    Uncertainty,
    find_uncertainty,
    names_uncertainty,
    of_plus_minus,
)
from bigg.analysis.files.columns import Column, Match
from bigg.analysis.files.grid import Grid, Table
from bigg.analysis.files.headings import KNOWN_UNITS, name_and_unit, words
from bigg.analysis.files.table import open_grid, read_table
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.text import plain, printable

MAX_RESULTS = 1000

_SUMMARIES = ("total", "sum", "mean", "average", "weighted mean", "combined")
# How the headings of ids and of values begin, the likeliest first.
_IDS = ("id", "identifier", "name", "label", "lab", "laboratory", "experiment", "source", "run")
_VALUES = ("value", "g", "result", "mean", "estimate", "measured", "x")
_VALUE = Column("value", "number", takes_any_unit=True)
_SCALE = Column("tau_scale", "number")
_DECIMAL = r"\d{1,30}(?:\.\d{1,30})?"
_CONCISE = re.compile(
    rf"\(?(?P<value>[+-]?{_DECIMAL})(?:\((?P<digits>{_DECIMAL})\)|±(?P<u>{_DECIMAL})\)?)"
    r"(?:(?:[eE]|[×x*·]10\^?)(?P<power>[+-]?\d{1,2}))?"
)
_CORRELATIONS = [Column("a", "text", True), Column("b", "text", True), Column("r", "number", True)]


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
    table, doubts = _read_rows(path, columns)
    ids, u = table.rows["id"].map(_spelled), table.rows["u"]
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


def _read_rows(path: Path, columns: Sequence[str]) -> tuple[Table, tuple[Doubt, ...]]:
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

    has_plus_minus = cells[str(value.index)].str.contains(r"±|\+/?-")
    if has_plus_minus.any() or cells[str(value.index)].str.contains("(", regex=False).any():
        stated = Uncertainty([texts[value.index]], None, 1.0)  # As digits in brackets always are.
        if has_plus_minus.any():
            stated = of_plus_minus(grid.headings, texts[value.index], str(path))
        table = grid.read([*stated.matches, *optional], MAX_RESULTS)
        pairs = [_concise(text, table.place.at(n)) for n, text in cells[str(value.index)].items()]
        table.rows[["value", "u"]], doubts = pairs, table.doubts
        table.rows["u"] = stated.standard(table.rows, str(path)).where(has_plus_minus, table.rows.u)
    else:
        stated = find_uncertainty(grid.headings, value, str(path), *chosen[2:])
        table = grid.read([value, *stated.matches, *optional], MAX_RESULTS)
        table.rows["u"] = stated.standard(table.rows, str(path))
        doubts = table.doubts
        if stated.is_unqualified and "k" not in table.rows and not chosen:
            text = f"{path}: {stated.matches[0].heading!r} is taken as a standard uncertainty."
            doubts += (Doubt("taken_as_standard", text, "If it is expanded, add a column k."),)
    if "unit" in table.rows:
        is_other = table.rows["unit"] != table.rows["unit"].head(1).sum()
        table.place.refuse(is_other, "this result has another unit; convert all to one")
    if _SCALE.name in table.rows:
        table.place.refuse(table.rows[_SCALE.name] <= 0, "tau_scale must be above 0")
    taken = {match.index for match in (value, *stated.matches, *optional)}
    table.rows["id"] = cells[str(chosen[0])] if chosen else _ids(grid, cells, taken)
    return table, doubts


def _index(grid: Grid, name: str) -> int:
    """Return the column that has this heading; failing that, in another spelling."""
    for spelling in (str.strip, words):
        found = [i for i, text in enumerate(grid.headings) if spelling(text) == spelling(name)]
        if len(found) == 1:
            return found[0]
    raise InputError(f"{grid.place.file} has no single column {name!r} among {_listed(grid)}.")


def _value_column(grid: Grid, index: int | None) -> Match:
    """Find the values by their heading, or else by an uncertainty's heading that repeats it."""
    if index is None:
        uncertain = [set(words(text)) for text in grid.headings if names_uncertainty(text)]
        others = {
            i: words(x) for i, x in enumerate(grid.headings) if x and not names_uncertainty(x)
        }
        rules = [[i for i, said in others.items() if said[:1] == (name,)] for name in _VALUES]
        rules.append([i for i, said in others.items() if any({*said} < u for u in uncertain)])
        if len(found := next(filter(None, rules), [])) != 1:
            raise InputError(
                f"{grid.place.file}: it is not clear which of {_listed(grid)} holds the values; "
                "name the columns with --columns ID,VALUE,U."
            )
        index = found[0]
    heading = grid.headings[index]
    return Match(_VALUE, index, heading, name_and_unit(heading, KNOWN_UNITS)[1])


def _ids(grid: Grid, cells: pd.DataFrame, taken: set[int]) -> pd.Series:
    """Return the column id, or the likeliest that tells the rows apart, or else their lines."""

    def rank(index: int) -> int:
        first = "".join(words(grid.headings[index])[:1])
        return _IDS.index(first) if first in _IDS else len(_IDS)

    for index in sorted(set(range(len(grid.headings))) - taken, key=rank):
        if not rank(index) or cells[str(index)].is_unique:
            return cells[str(index)]
    return cells.index.to_series().map("line {}".format)


def _concise(text: str, place: str) -> tuple[float, float]:
    """Return the value and the uncertainty of a figure as it is published.

    >>> _concise("6.674 30(15) × 10⁻¹¹", ""), _concise("12,5 ± 0,3", "")
    ((6.6743e-11, 1.5e-15), (12.5, 0.3))
    """
    spelled = (
        re.sub(r"\s", "", plain(text)).replace(",", ".").replace("+/-", "±").replace("+-", "±")
    )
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
