"""`bigg linearity`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import ForceOption, command


@command("Analyse")
def linearity(
    data: Annotated[
        str,
        typer.Argument(
            metavar="RUN|FOLDER|FILE",
            help="A stored run, an exchange folder with frames, or a record of time and angle.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The curve, as CSV: reading_rad, error_rad, u_rad.")
    ] = None,
    columns: Annotated[
        str | None, typer.Option(metavar="TIME,ANGLE", help="Of a FILE, by heading or from 1.")
    ] = None,
    time_unit: Annotated[
        str | None, typer.Option(help="ms, s, min, h or d, if a FILE's header names none.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Measure the angle readout's error curve from free swings: reading = truth + error."""
