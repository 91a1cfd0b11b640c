"""The commands that take data."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import DurationOption, ForceOption, LawOption, ModeOption, RunArgument, command

NoteOption = Annotated[str, typer.Option(help="A remark to store with the run.")]
PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Where to plot the differences. Default: in the store."),
]
SeedOption = Annotated[
    int | None, typer.Option(min=0, max=2**53, help="Of the twin's noise. Default: a new one.")
]
StartOption = Annotated[
    str, typer.Option(metavar="WHEN", help='18:00, "2027-01-08 18:00", or ISO 8601 with an offset.')
]
VaryOption = Annotated[
    list[str] | None,
    typer.Option(metavar="KEY=A,B", help="Switch a setting or a device; repeatable."),
]
ProgramOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A programme: TOML with a list of [[steps]].")
]
SuperviseOption = Annotated[
    bool, typer.Option("--supervise", help="Restart and resume if the run's process dies or hangs.")
]


@command("Measure")
def run(
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    vary: VaryOption = None,
    law: LawOption = None,
    program: ProgramOption = None,
    seed: SeedOption = None,
    start: StartOption = "now",
    supervise: SuperviseOption = False,
    note: NoteOption = "",
    plot: PlotOption = None,
    force: ForceOption = False,
) -> None:
    """Run a campaign, or each step of a programme, and then analyse it."""


@command("Measure")
def resume(
    run: RunArgument = "latest",
    duration: Annotated[
        str | None, typer.Option(help="Move the planned end: the whole duration, from the start.")
    ] = None,
    supervise: SuperviseOption = False,
    if_interrupted: Annotated[
        bool,
        typer.Option("--if-interrupted", help="Do nothing unless its process died; for a boot."),
    ] = False,
    plot: PlotOption = None,
    force: ForceOption = False,
) -> None:
    """Carry an interrupted campaign, procedure or programme on to its end. Analyse a campaign."""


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
