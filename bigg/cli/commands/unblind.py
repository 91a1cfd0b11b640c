"""`bigg unblind`."""

from typing import Annotated

import typer

from bigg.cli.app import RunArgument, command


@command("Analyse")
def unblind(
    run: RunArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Lift the blinding for good, from a campaign and all that share its factor."""
