"""`crosscheck`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from bigg.analysis.analyze import analyze_campaigns
from bigg.analysis.crosscheck import examine
from bigg.analysis.crosscheck.findings import Crosscheck
from bigg.core.outputs import PlotFile
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.last_check import record_check
from bigg.recipes.provenance import documented, with_recipe


def crosscheck(
    runs: Any = "latest", *, plot: str | Path | None = None, force: bool = False, **options: Any
) -> Crosscheck:
    """Cross-examine a result on its own data, as a referee would. A blind result stays blind.

    Parameters
    ----------
    runs, **options
        As for `analyze`: `config`, `set`, `store`, `estimator`, `exclude`, `against`, `law` and
        `refit`.
    plot, force
        A file in which to save the figure, and whether that may replace another's file.

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> found = crosscheck(simulate(mode="cavendish", duration="8h"))
    >>> round(found.injection.found / found.injection.given, 2)
    1.0
    """
    campaigns = campaigns_of(runs, **options)
    plot_file = plot and PlotFile(plot, "crosscheck", force=force)
    analyze = documented if campaigns[0].is_from_recipe else analyze_campaigns
    found = examine.crosscheck(campaigns, analyze)
    record_check(runs, campaigns)
    if plot_file:
        plot_file.save(found.plot())
    return replace(found, result=with_recipe(found.result, campaigns))
