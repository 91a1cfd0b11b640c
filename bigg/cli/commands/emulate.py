"""`bigg emulate`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import ForceOption, Options, command
from bigg.core.outputs import Output


@command("Prepare")
def emulate(
    options: Options,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Gets the configuration that reaches them.")
    ],
    speed: Annotated[
        float, typer.Option(metavar="X", help="At most this many times real time; inf is flat out.")
    ] = 1.0,
    seed: Annotated[int, typer.Option(min=0, help="Of the twin's noise.")] = 0,
    force: ForceOption = False,
) -> None:
    """Serve emulated instruments around a twin pendulum, on this computer only, until stopped."""
    from bigg.commands.emulate import emulate as serve

    output = Output(out, "configuration of emulators", force=force)
    options.show(serve(options.config(), output, speed, seed))
