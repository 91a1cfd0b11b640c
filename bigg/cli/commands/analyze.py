"""`bigg analyze`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.analysis_options import (
    AgainstOption,
    EstimatorOption,
    ExcludeOption,
    LawOption,
    RefitOption,
    RunsArgument,
)
from bigg.cli.app import ForceOption, command


@command("Analyse")
def analyze(
    runs: RunsArgument,
    estimator: EstimatorOption = None,
    exclude: ExcludeOption = None,
    against: AgainstOption = None,
    law: LawOption = None,
    refit: RefitOption = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Save the result there, with tables as CSV and LaTeX."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Compute G and its budget from stored or exported data; combine campaigns, or a recipe's."""
