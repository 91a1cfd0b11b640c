"""Anybody's table of results and of their correlations, for `bigg combine`."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bigg.analysis.budget.correlations import correlation_matrix
from bigg.analysis.exchange.columns import Column
from bigg.analysis.exchange.delimited import find_header, read_head, read_rows, read_table
from bigg.analysis.exchange.uncertainty import find_uncertainty
from bigg.core.errors import InputError
from bigg.core.text import plain

MAX_RESULTS = 1000

_SUMMARIES = ("total", "sum", "mean", "average", "weighted mean", "combined")
_RESULTS = [
    Column("id", "text", True),
    Column("value", "number", True),
]
_CORRELATIONS = [Column("a", "text", True), Column("b", "text", True), Column("r", "number", True)]


@dataclass(frozen=True)
class ResultsTable:
    """Results of one quantity in one unit, with their standard uncertainties."""

    ids: list[str]
    values: np.ndarray
    u: np.ndarray
    correlation: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        return self.correlation * np.outer(self.u, self.u)


def read_results(path: Path, correlations: Path | None = None) -> ResultsTable:
    """Read the columns `id, value, u`, and from the second file `a, b, r`."""
    layout = find_header(path, read_head(path, MAX_RESULTS), _RESULTS)
    stated_u = find_uncertainty(layout.headings, "", str(path))
    layout = replace(layout, matches=[*layout.matches, *stated_u.matches])
    table = read_rows(path, layout, MAX_RESULTS)
    table["u"] = stated_u.standard(table, str(path))
    lines: dict[str, int] = {}
    for line, name, u in zip(table.index, map(_spelled, table["id"]), table["u"], strict=True):
        if not name:
            raise InputError(f"{path}, line {line}: the id is empty; name the result.")
        if name.lower().strip(" :") in _SUMMARIES:
            raise InputError(
                f"{path}, line {line}: {name!r} looks like a summary of the other rows, which "
                "would count them twice; remove the row, or give it another id."
            )
        if name in lines:
            raise InputError(
                f"{path}, line {line}: {name!r} is on line {lines[name]} too; list each result "
                "once, under an id of its own."
            )
        if not u > 0:
            raise InputError(f"{path}, line {line}: u is {u:g}; give an uncertainty above 0.")
        lines[name] = line
    if len(lines) < 2:
        raise InputError(f"{path} has {len(lines)} result(s); combining takes at least two.")

    stated = []
    if correlations:
        for line, a, b, r in read_table(correlations, _CORRELATIONS, MAX_RESULTS**2).itertuples():
            for name in (a, b):
                if _spelled(name) not in lines:
                    raise InputError(
                        f"{correlations}, line {line}: {path} has no result {name!r}; "
                        "correct the id, or remove the row."
                    )
            stated.append((_spelled(a), _spelled(b), r))
    matrix = correlation_matrix(list(lines), stated, str(correlations))
    return ResultsTable(list(lines), table["value"].to_numpy(), table["u"].to_numpy(), matrix)


def _spelled(name: str) -> str:
    return " ".join(plain(name).split())
