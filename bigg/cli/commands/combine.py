"""`bigg combine`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import Options, command


@command("Analyse")
def combine(
    options: Options,
    table: Annotated[Path, typer.Argument(metavar="TABLE.csv", help="Columns id, value, u.")],
    correlations: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Columns a, b, r; a and b are ids.")
    ] = None,
) -> None:
    """Combine any table of results: least squares, Birge ratio, and dark uncertainty."""
    from bigg.analysis.budget.combine import least_squares
    from bigg.analysis.budget.consensus import PRIOR, consensus, dersimonian_laird
    from bigg.analysis.exchange.results_table import read_results
    from bigg.analysis.result import agreement
    from bigg.core.printout import Sheet, concise

    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    results = read_results(table, correlations)
    mean = least_squares(results.values, results.covariance)
    moments = dersimonian_laird(results.values, results.u)
    dark = consensus(results.values, results.covariance)
    warnings = [agreement.disagreement(mean)] if mean.disagrees else []
    if unused := [name for name, w in zip(results.ids, mean.weights, strict=True) if not w]:
        warnings.append(
            f"Least squares gives no weight to {', '.join(unused)}, whose weight would be "
            "negative: the mean would then rest on the last digits of the correlations."
        )

    size = max(abs(results.values).max(), results.u.max())
    power = 0 if 1e-3 <= size < 1e6 else math.floor(math.log10(size))
    unit, suffix = 10.0**power, f" × 1e{power}" * bool(power)
    plain = [
        ("least squares", concise(mean.value, mean.u, unit) + suffix, ""),
        agreement.chi2_row(mean),
    ]
    allowing = [
        *agreement.consensus_rows(dark, unit, suffix),
        (
            "DerSimonian–Laird",
            concise(moments.value, moments.u, unit) + suffix,
            f"τ = {moments.tau:.3g}, without the correlations",
        ),
    ]
    sheet = Sheet()
    sheet.heading(f"{len(results.ids)} results")
    for warning in warnings:
        sheet.sentence(warning)
    sheet.table("<<<", allowing + plain if mean.disagrees else plain + allowing)
    sheet.sentence(agreement.prior_sentence())
    rows = [
        [name, concise(value, u, unit), f"{(value - mean.value) / u:+z.1f}", f"{weight:.3f}"]
        for name, value, u, weight in zip(
            results.ids, results.values, results.u, mean.weights, strict=True
        )
    ]
    sheet.table("<<>>", rows, ["Result", f"Value{suffix}", "Residual / u", "Weight"])
    agreement.add_matrix(sheet, results.ids, results.correlation)
    options.show(
        sheet,
        {
            "ids": results.ids,
            "least_squares": asdict(mean)
            | {"p_value": mean.p_value, "birge_ratio": mean.birge_ratio},
            "dersimonian_laird": asdict(moments),
            "dark": asdict(dark) | {"prior": PRIOR},
            "correlation": results.correlation.tolist(),
            "warnings": warnings,
        },
    )
