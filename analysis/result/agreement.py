"""What is printed of the agreement of several results."""

from collections.abc import Sequence

import numpy as np

from bigg.analysis.budget.means import Consensus, Mean
from bigg.core.printout import Sheet, concise

_WIDEST_MATRIX = 12

Row = tuple[str, str, str]


def disagreement(mean: Mean) -> str:
    """Return the sentence with which a result leads if its parts disagree."""
    return (
        f"The results disagree: χ² = {mean.chi2:.1f} for {_freedom(mean)}, a Birge ratio of "
        f"{mean.birge_ratio:.1f}. The least-squares uncertainty has not been enlarged; only a "
        "consensus allows for the disagreement."
    )


def chi2_row(mean: Mean) -> Row:
    note = f"p = {mean.p_value:.2g}, Birge ratio {mean.birge_ratio:.2f}"
    return "χ²", f"{mean.chi2:.2f} for {_freedom(mean)}", note


def consensus_rows(dark: Consensus, unit: float = 1.0, suffix: str = "") -> list[Row]:
    """Return the consensus in multiples of `unit`, which `suffix` names."""
    figures = (*dark.interval, dark.tau)
    low, high, tau = (concise(figure, dark.u, unit).partition("(")[0] for figure in figures)
    whose = "of each result" if len(set(dark.taus)) == 1 else "the median over the results"
    return [
        ("consensus", f"{concise(dark.value, dark.u, unit)}{suffix}", f"95 %: {low} to {high}"),
        ("dark uncertainty", f"{tau}{suffix}", whose),
    ]


def prior_sentence(dark: Consensus) -> str:
    return f"The consensus keeps the correlations. Its prior is {dark.prior}."


def add_matrix(sheet: Sheet, names: Sequence[str], correlation: np.ndarray) -> None:
    """Add the correlations between results, if there are any, and if they fit on a page."""
    if not (np.abs(correlation - np.eye(len(names))) >= 0.005).any():
        return
    if len(names) > _WIDEST_MATRIX:
        sheet.sentence("The correlations between the results are in the JSON.")
        return
    numbers = [str(number) for number in range(1, len(names) + 1)]
    rows = [
        [f"{number} {name}", *(f"{r:z.2f}" for r in row)]
        for number, name, row in zip(numbers, names, correlation, strict=True)
    ]
    sheet.table("<" + ">" * len(names), rows, ["Correlation", *numbers])


def _freedom(mean: Mean) -> str:
    return f"{mean.dof} degree{'s' * (mean.dof != 1)} of freedom"
