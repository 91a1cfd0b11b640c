"""`bigg check`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import command


@command("Prepare")
def check(
    wiring: Annotated[
        bool,
        typer.Option(
            "--wiring", help="Also put a small voltage on each electrode, for three periods in all."
        ),
    ] = False,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Record every byte, both ways, in this file."),
    ] = None,
    play: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Let a transcript answer, and touch no instrument."),
    ] = None,
) -> None:
    """Try every instrument, and list all that is wrong. Without --wiring, nothing moves."""
