"""`bigg combine`."""

from pathlib import Path
from typing import Annotated

import typer

import bigg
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
    options.show(bigg.combine(table, correlations=correlations, **options.keywords))
