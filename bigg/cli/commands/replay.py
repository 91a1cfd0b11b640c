"""`bigg replay`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

import bigg
from bigg.cli.app import ForceOption, Options, RunArgument, command
from bigg.core.errors import BiggError


@command("Analyse")
def replay(
    options: Options,
    run: RunArgument,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="So many times real time. Default: as fast as it goes."),
    ] = None,
    verify: Annotated[
        bool,
        typer.Option("--verify", help="Compute the DAC values again from the frames, and compare."),
    ] = False,
    monitor: Annotated[
        bool, typer.Option("--monitor", help="Also show the replay in `bigg monitor`.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the plot as PNG, PDF or SVG.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Play a stored run through the live table, the plots and the running estimate of G.

    With `--set servo.kp=2` or the like, show instead what those gains would have done.
    """
    how = {"speed": speed, "verify": verify, "monitor": monitor, "plot": plot, "force": force}
    with redirect_stdout(sys.stderr if options.json else sys.stdout):  # For the live table.
        found = bigg.replay(run, **how, **options.keywords)
    options.show(found)
    if not found:
        raise BiggError(
            "The record was altered or damaged, or another control law made it; "
            "compare it with a backup, or verify with the version of bigg that recorded it."
        )
