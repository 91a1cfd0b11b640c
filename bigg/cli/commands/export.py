"""`bigg export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import bigg
from bigg.cli.app import Options, RunArgument, command


@command("Analyse")
def export(
    options: Options,
    run: RunArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
    format: Annotated[Literal["csv", "hdf5"], typer.Option(help="Of the tables.")] = "csv",
    frames: Annotated[bool, typer.Option("--frames", help="Add every raw angle.")] = False,
) -> None:
    """Write a run as an exchange folder, for other software or another laboratory."""
    options.show(bigg.export(run, out=out, format=format, frames=frames, **options.keywords))
