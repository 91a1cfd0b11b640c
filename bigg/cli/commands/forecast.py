"""`bigg forecast`."""

from pathlib import Path
from typing import Annotated

import typer

import bigg
from bigg.cli.analysis_options import LawOption
from bigg.cli.app import DurationOption, ForceOption, ModeOption, Options, command
from bigg.cli.commands.run import ProgramOption, VaryOption


@command("Prepare")
def forecast(
    options: Options,
    run: Annotated[
        str | None,
        typer.Argument(metavar="[RUN|FOLDER]", help="Take the settings and the noise from it."),
    ] = None,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    vary: VaryOption = None,
    law: LawOption = None,
    program: ProgramOption = None,
    optimize: Annotated[
        bool, typer.Option("--optimize", help="Find the schedule of least uncertainty.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --optimize: write the configuration.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Show a campaign's timeline, end, disk use and expected uncertainty, or optimise it."""
    campaign = {"mode": mode, "duration": duration, "vary": vary, "law": law, "program": program}
    best = {"optimize": optimize, "out": out, "force": force}
    options.show(bigg.forecast(run, **campaign, **best, **options.keywords))
