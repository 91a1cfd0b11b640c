"""`bigg unblind`."""

from typing import Annotated

import typer

import bigg
from bigg.cli.app import Options, RunArgument, command


@command("Analyse")
def unblind(
    options: Options,
    run: RunArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Lift the blinding for good, from a campaign and all that share its factor."""
    options.show(bigg.unblind(run, yes=yes, **options.keywords))
