"""`bigg audit`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import DurationOption, ForceOption, ModeOption, command
from bigg.cli.commands.run import NoteOption, SeedOption, StartOption, SuperviseOption


@command("Measure")
def audit(
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN|FOLDER]", help="Rank a stored audit, and measure nothing."),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the given settings and their effects, as TOML."),
    ] = None,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    seed: SeedOption = None,
    start: StartOption = "now",
    supervise: SuperviseOption = False,
    note: NoteOption = "",
    force: ForceOption = False,
) -> None:
    """Look for systematic errors: make every test in one campaign, and rank the effects on G."""
