"""`bigg compare`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import command

_HELP = "A folder from `bigg analyze --out`, its result.json, or a recipe."


@command("Analyse")
def compare(
    first: Annotated[Path, typer.Argument(help=_HELP)],
    second: Annotated[Path, typer.Argument(help=_HELP)],
) -> None:
    """Say which change between two results moved G, and by how many ppm."""
