"""`bigg fit`."""

from pathlib import Path
from typing import Annotated

import typer

import bigg
from bigg.cli.app import ForceOption, Options, command


@command("Analyse")
def fit(
    options: Options,
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE [FILE]",
            help="Time and angle: text, a workbook or TDMS. Two files are the two positions.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", "--plot", help="The plot: .png, .pdf or .svg. Default: NAME-fit.png."
        ),
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="TIME,ANGLE", help="By heading, or by number from 1.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="ms, s, min, h or d, if the header names none.")
    ] = None,
    start: Annotated[
        str, typer.Option("--from", help="Start here: 10min after the first reading, or at 13:40.")
    ] = "0",
    end: Annotated[str | None, typer.Option("--to", help="Stop here, given likewise.")] = None,
    reversals: Annotated[
        str | None,
        typer.Option(
            metavar="T,T,…",
            help="When the masses changed sides, given likewise; or `none`. Default: find them.",
        ),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Fit a record of any torsion pendulum: period, Q and shift, and with its constants G."""
    part = {"columns": columns, "time_unit": time_unit, "start": start, "end": end}
    found = bigg.fit(files, out=out, reversals=reversals, force=force, **part, **options.keywords)
    options.show(found)
