"""`combine`: least squares, Birge ratio and dark uncertainty, for anybody's table of results."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bigg.analysis.budget import means
from bigg.analysis.exchange.results_table import ResultsTable, read_results
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.result import agreement
from bigg.core.config import Settings, Stated, load_config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.outputs import PlotFile
from bigg.core.printout import Sheet, Shown, concise

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FARTHEST_PRIOR = 100  # Standard uncertainties. A prior beyond is in another unit.


def combine(
    table: str | Path,
    *,
    correlations: str | Path | None = None,
    columns: str | Sequence[str] = (),
    prior: str | Sequence[float] = (),
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = (),
    store: Any = None,
) -> "CombinedTable":
    """Combine any table of results: least squares, Birge ratio, and dark uncertainty.

    Parameters
    ----------
    table
        A file with an id, a value and its uncertainty in each row, in any one unit. A value may be
        concise, as 6.67430(15). `u (%)` and `u (ppm)` are relative. `U` is expanded, and needs a
        column `k`. A column `tau_scale` gives each result its own dark uncertainty.
    correlations
        A file with the columns a, b and r, where a and b are ids.
    columns
        The headings of the id, the value and the uncertainty, if they are not plain to see.
    prior
        The value and the standard uncertainty of a normal prior of the consensus.
    plot, force
        A file in which to save the figure, and whether that may replace another's file.
    config, set, store
        As for every command; nothing here depends on them.

    Examples
    --------
    >>> _ = Path("results.csv").write_text("id,value,U,k\\nA,10,6,2\\nB,15,8,2\\n")
    >>> mean = combine("results.csv").least_squares
    >>> f"{mean.value:.1f} ± {mean.u:.1f}"
    '11.8 ± 2.4'
    """
    load_config(config, set)  # A mistake in the settings should not pass.
    headings = columns.split(",") if isinstance(columns, str) else columns or ()
    if len(headings) not in (0, 2, 3) or not all(map(str.strip, headings)):
        raise InputError("--columns takes ID,VALUE,U; or ID,VALUE if the values are concise.")
    plot_file = plot and PlotFile(plot, "combination", force=force)
    results = read_results(Path(table), Path(correlations) if correlations else None, headings)
    mean = means.least_squares(results.values, results.covariance)
    doubts = list(results.doubts)
    if mean.disagrees:
        doubts.append(Doubt("results_disagree", agreement.disagreement(mean)))
    if unused := [name for name, w in zip(results.ids, mean.weights, strict=True) if not w]:
        text = (
            f"Least squares gives no weight to {', '.join(unused)}, whose weight would be "
            "negative: the mean would then rest on the last digits of the correlations."
        )
        doubts.append(Doubt("no_weight", text))
    moments = means.dersimonian_laird(results.values, results.u)
    belief = _normal(prior, results)
    dark = means.consensus(results.values, results.covariance, results.tau_scales, belief)
    combined = CombinedTable(results, mean, moments, dark, tuple(doubts))
    if plot_file:
        plot_file.save(combined.plot())
    return combined


def _normal(prior: str | Sequence[float] | None, results: ResultsTable) -> Estimate | None:
    if not prior:
        return None
    with suppress(ValueError):
        value, u = map(float, prior.split(",") if isinstance(prior, str) else prior)
        reach = _FARTHEST_PRIOR * np.hypot(u, results.u) + np.ptp(results.values)
        if 0 < u < math.inf and (abs(results.values - value) < reach).any():
            return Estimate(value, u)
    raise InputError(
        f"--prior takes VALUE,U in the table's unit, where the first result is "
        f"{results.values[0]:g}; VALUE must lie near the results, and U above 0."
    )


@dataclass(frozen=True, repr=False, eq=False)
class CombinedTable(Shown):
    """The three means of a table's results, in its unit."""

    results: ResultsTable
    least_squares: means.Mean
    dersimonian_laird: means.RandomEffectsMean
    dark: means.Consensus
    doubts: tuple[Doubt, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        """By id: value, standard uncertainty, and the residual / u and weight of least squares.

        Then come the dark uncertainty `tau`, and the degree of equivalence `d` with its `u_d`.
        """
        results, mean = self.results, self.least_squares
        columns = {"value": results.values, "u": results.u}
        columns["residual"] = (results.values - mean.value) / results.u
        table = pd.DataFrame(columns, pd.Index(results.ids, name="id"))
        table["weight"], table["tau"] = mean.weights, self.dark.taus
        return table.assign(d=results.values - self.dark.value, u_d=self.dark.u_differences)

    def plot(self) -> "Figure":
        """Draw each result with its uncertainty, thinly with the dark one, and the two means."""
        from bigg.analysis.figures.style import new_figure

        results, places = self.results, np.arange(len(self.results.ids))
        figure, grid = new_figure(1, 1, height=min(1.5 + 0.25 * len(places), 12))
        axes = grid[0, 0]
        whole = np.hypot(results.u, self.dark.taus)
        axes.errorbar(results.values, places, xerr=whole, fmt="none", color="grey", linewidth=0.7)
        axes.errorbar(results.values, places, xerr=results.u, fmt="o", color="black")
        bands = ("least squares", self.least_squares, "C0"), ("consensus", self.dark, "C1")
        for label, mean, color in bands:
            band = mean.value - mean.u, mean.value + mean.u
            axes.axvspan(*band, alpha=0.3, color=color, label=label)
        axes.set_yticks(places, results.ids, parse_math=False)
        axes.set(xlabel="Value", ylim=(len(places) - 0.5, -0.5))
        figure.legend(loc="outside upper center", ncols=2, frameon=False)
        return figure

    def sheet(self) -> Sheet:
        results, mean, moments = self.results, self.least_squares, self.dersimonian_laird
        size = max(abs(results.values).max(), results.u.max())
        power = 0 if 1e-3 <= size < 1e6 else math.floor(math.log10(size))
        unit, suffix = 10.0**power, f" × 1e{power}" if power else ""
        plain = [("least squares", concise(mean.value, mean.u, unit) + suffix, "")]
        plain.append(agreement.chi2_row(mean))
        allowing = agreement.consensus_rows(self.dark, unit, suffix)
        note = f"τ = {moments.tau:.3g}, without the correlations"
        figure = concise(moments.value, moments.u, unit) + suffix
        allowing.append(("DerSimonian–Laird", figure, note))
        sheet = Sheet()
        sheet.heading(f"{len(results.ids)} results{', which disagree' if mean.disagrees else ''}")
        sheet.table("<<<", allowing + plain if mean.disagrees else plain + allowing)
        sheet.sentence(agreement.prior_sentence(self.dark))
        rows = [
            [
                row.Index,
                concise(row.value, row.u, unit),
                f"{row.residual:+z.1f}",
                f"{row.weight:.3f}",
                f"{row.tau / unit:.3g}",
                concise(row.d, row.u_d, unit),
            ]
            for row in self.table.itertuples()
        ]
        header = ["Result", f"Value{suffix}", "Residual / u", "Weight", "τ", "Less the consensus"]
        sheet.table("<<>>>>", rows, header)
        agreement.add_matrix(sheet, results.ids, results.correlation)
        return sheet

    def _json(self) -> dict[str, Any]:
        mean = self.least_squares
        agreeing = {"p_value": mean.p_value, "birge_ratio": mean.birge_ratio}
        return {
            "ids": self.results.ids,
            "least_squares": asdict(mean) | agreeing,
            "dersimonian_laird": asdict(self.dersimonian_laird),
            "dark": asdict(self.dark),
            "degrees_of_equivalence": [
                {"id": row.Index, "value": row.d, "u": row.u_d} for row in self.table.itertuples()
            ],
            "correlation": self.results.correlation,
        }
