"""`bigg report`."""

from pathlib import Path
from typing import Annotated, Literal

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
def report(
    runs: RunsArgument,
    out: Annotated[Path, typer.Option(metavar="FILE.html", help="The page.")] = Path("report.html"),
    figures: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Also save each figure there.")
    ] = None,
    format: Annotated[
        Literal["pdf", "svg", "png"] | None, typer.Option(help="Of those figures. Default: pdf.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            metavar="T",
            help='Show a span close up, from such as "5d 10h" after the start, or '
            '"2027-01-08 18:00". The result stays that of all the data.',
        ),
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Its end.")] = None,
    tables: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Also save there what `bigg analyze --out` saves."),
    ] = None,
    estimator: EstimatorOption = None,
    exclude: ExcludeOption = None,
    against: AgainstOption = None,
    law: LawOption = None,
    refit: RefitOption = False,
    force: ForceOption = False,
) -> None:
    """Write one self-contained HTML file: result, doubts, budget, faults and figures."""
