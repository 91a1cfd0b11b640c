"""`bigg compare`."""

from pathlib import Path
from typing import Annotated

import typer

import bigg
from bigg.cli.app import Options, command

_HELP = "A folder from `bigg analyze --out`, its result.json, or a recipe."


@command("Analyse")
def compare(
    options: Options,
    first: Annotated[Path, typer.Argument(help=_HELP)],
    second: Annotated[Path, typer.Argument(help=_HELP)],
) -> None:
    """Say which change between two results moved G, and by how many ppm."""
    options.show(bigg.compare(first, second, **options.keywords))
