"""Anybody's table of results and of their correlations, for `bigg combine`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bigg.analysis.budget.correlations import correlation_matrix
from bigg.analysis.exchange.uncertainty import find_uncertainty
from bigg.analysis.files.columns import Column
from bigg.analysis.files.table import open_grid, read_table
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.text import plain, printable

MAX_RESULTS = 1000

_SUMMARIES = ("total", "sum", "mean", "average", "weighted mean", "combined")
_RESULTS = [Column("id", "text", True), Column("value", "number", True, takes_any_unit=True)]
_CORRELATIONS = [Column("a", "text", True), Column("b", "text", True), Column("r", "number", True)]


@dataclass(frozen=True)
class ResultsTable:
    """Results of one quantity in one unit, with their standard uncertainties."""

    ids: list[str]
    values: np.ndarray
    u: np.ndarray
    correlation: np.ndarray
    doubts: tuple[Doubt, ...]

    @property
    def covariance(self) -> np.ndarray:
        return self.correlation * np.outer(self.u, self.u)


def read_results(path: Path, correlations: Path | None = None) -> ResultsTable:
    """Read the columns `id, value, u`, and from the second file `a, b, r`."""
    grid = open_grid(path, _RESULTS, MAX_RESULTS)
    (name, value), _ = grid.match(_RESULTS)
    stated_u = find_uncertainty(grid.headings, value.unit, str(path))
    table = grid.read([name, value, *stated_u.matches], MAX_RESULTS)
    ids, u = table.rows["id"].map(_spelled), stated_u.standard(table.rows, str(path))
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

    stated, doubts = [], table.doubts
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
    return ResultsTable(list(lines), table.rows["value"].to_numpy(), u.to_numpy(), matrix, doubts)


def _spelled(name: str) -> str:
    return " ".join(printable(plain(name)).split())
