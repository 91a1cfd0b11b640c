"""A result's tables for a paper, as CSV and as LaTeX."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from bigg.analysis.budget.decomposition import side_by_side
from bigg.analysis.budget.evaluation import CorrectionLine
from bigg.analysis.files.delimited import protect
from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.result.values import ResultValues
from bigg.core.printout import concise

_LATEX = {
    **{mark: f"\\{mark}" for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "Γ": r"$\Gamma$",
    "Δ": r"$\Delta$",
}
_G_HEADING = r"$G$ / $10^{-11}$ m$^3$ kg$^{-1}$ s$^{-2}$"
_RUN_FIGURES = ("differences", "torque_Nm", "u_torque_Nm", "G", "u", "u_a", "weight")

Table = tuple[pd.DataFrame, pd.DataFrame]
"""With every digit in SI for programs; and rounded for readers, under headings in LaTeX."""


def frames(result: ResultValues) -> dict[str, pd.DataFrame]:
    """Return the tables for a paper, and those of the single campaigns one below the other."""
    found = {name: exact for name, (exact, _) in _tables(result).items()}
    parts = defaultdict(list)
    for single in result.singles:
        signal = single.signals[single.mode]
        for name, table in {
            "corrections": _frame(single.corrections, CorrectionLine),
            "exclusions": _frame(single.exclusions, Exclusion),
            "dwells": signal.dwells,
            "differences": signal.differences,
        }.items():
            parts[name].append(table.assign(run=single.uid, method=single.mode))
    return found | {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}


def files(result: ResultValues) -> dict[str, str]:
    """Return the text of each table's .csv and .tex by the file's name; "" if it has no rows."""
    notes = ["simulated"] * result.simulated + ["blinded"] * result.blinded
    texts = {}
    for name, (exact, printed) in _tables(result).items():
        texts[f"{name}.csv"] = "" if exact.empty else _csv(exact, notes)
        texts[f"{name}.tex"] = "" if exact.empty else _latex(printed, notes)
    return texts


def _frame(rows: Sequence[Any], kind: type) -> pd.DataFrame:
    return pd.DataFrame(list(rows), columns=[field.name for field in fields(kind)])


def _tables(result: ResultValues) -> dict[str, Table]:
    return {"budget": _budget(result), "runs": _runs(result), "groups": _groups(result)}


def _budget(result: ResultValues) -> Table:
    parts = result.groups or result.methods
    names = [*parts, "combined"]
    lines, sizes = side_by_side([*(each.budget for each in parts.values()), result.budget])
    rows = [[name, *(1e6 * x.get(name, 0.0) for x in sizes), lines[name].source] for name in lines]
    if rows:
        rows.append(["total", *(1e6 * math.hypot(*x.values()) for x in sizes), ""])
    printed = [[name, *(f"{x:.1f}" for x in ppm)] for name, *ppm, _ in rows]
    columns = ["input", *(f"{name} (ppm)" for name in names), "source"]
    headings = ["Uncertainty of $G$ / ppm", *map(_escaped, names)]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(printed, columns=headings)


def _runs(result: ResultValues) -> Table:
    rows, printed = [], []
    weights = result.mean.weights if result.mean else [1.0]
    for single, weight in zip(result.singles, weights, strict=True):
        if (torque := single.torque_difference) and (G := single.G):
            figures = [torque.n, torque.value, torque.u, G.value, G.u, G.u_a, weight]
            rows.append([single.uid, single.mode, *figures])
            shown = [concise(torque.value, torque.u, 1e-9), concise(G.value, G.u, 1e-11)]
            printed.append([single.uid[:8], single.mode, *shown, f"{weight:.3f}"])
    columns = ["run", "method", *_RUN_FIGURES]
    headings = ["Run", "Method", r"$\Delta N$ / nN m", _G_HEADING, "Weight"]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(printed, columns=headings)


def _groups(result: ResultValues) -> Table:
    rows, printed = [], []
    matrix = result.correlations.matrix.tolist() if result.correlations else []
    for (name, each), r in zip(result.groups.items(), matrix, strict=False):
        if G := each.G:
            rows.append([name, len(each.uids), G.value, G.u, G.u_a, *r])
            shown = [str(len(each.uids)), concise(G.value, G.u, 1e-11), *(f"{x:z.2f}" for x in r)]
            printed.append([name, *shown])
    columns = ["group", "runs", "G", "u", "u_a", *(f"r with {name}" for name in result.groups)]
    headings = ["Group", "Runs", _G_HEADING, *(f"$r_{{i{j + 1}}}$" for j in range(len(rows)))]
    return pd.DataFrame(rows, columns=columns), pd.DataFrame(printed, columns=headings)


def _csv(table: pd.DataFrame, notes: list[str]) -> str:
    safe = table.map(lambda cell: protect(cell) if isinstance(cell, str) else cell)
    safe = safe.rename(columns=protect).assign(note=", ".join(notes))
    return safe.to_csv(index=False, lineterminator="\r\n")


def _latex(table: pd.DataFrame, notes: list[str]) -> str:
    width = len(table.columns)
    note = rf"\multicolumn{{{width}}}{{l}}{{These figures are {' and '.join(notes)}.}} \\"
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{l{'r' * (width - 1)}}}",
        r"\toprule",
        " & ".join(table.columns) + r" \\",
        r"\midrule",
        *(" & ".join(map(_escaped, row)) + r" \\" for row in table.to_numpy()),
        r"\bottomrule",
        *[note] * bool(notes),
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return re.sub(r"\s+", " ", text).translate(str.maketrans(_LATEX))
