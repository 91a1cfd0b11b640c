"""`bigg import`."""

from pathlib import Path
from typing import Annotated

import typer

import bigg
from bigg.cli.app import Options, command


@command("Analyse", name="import")
def import_folder(
    options: Options,
    folder: Annotated[Path, typer.Argument(help="An exchange folder, or an archive.")],
) -> None:
    """Store the data in an exchange folder as an ordinary run, or copy an archive's runs.

    What --config and --set give is stored with it, over the folder's own run.toml.
    """
    options.show(bigg.import_runs(folder, **options.keywords))
