"""`bigg archive`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.analysis_options import RunsArgument
from bigg.cli.app import command


@command("Analyse")
def archive(
    runs: RunsArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Keep runs for good, as a BagIt bag: all raw data, notes, settings and certificates.

    The commands analyze, report and import take the archive. A blind run stays blind.
    """
