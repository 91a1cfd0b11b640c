"""`bigg study`."""

import math
from typing import Annotated

import typer

from bigg.cli.app import DurationOption, ModeOption, Options, command
from bigg.core.errors import BiggError
from bigg.core.text import say


@command("Prepare")
def study(
    options: Options,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    seeds: Annotated[int, typer.Option(min=1, max=10**9, help="How many for each setting.")] = 20,
    seed: Annotated[int, typer.Option(min=0, max=2**53, help="The first of them.")] = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Try each value; several keys make a grid."),
    ] = None,
    hidden_errors: Annotated[
        bool,
        typer.Option("--hidden-errors", help="Give each twin errors drawn from the budget."),
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A dask scheduler to use instead.")
    ] = None,
) -> None:
    """Simulate many campaigns, storing none, and tabulate bias, scatter and coverage."""
    from bigg.study import study

    def progress(done: int, total: int) -> None:
        if done == total or done % math.ceil(total / 20) == 0:
            say(f"{done} of {total} campaigns")

    found = study(
        mode=mode,
        duration=duration,
        seeds=seeds,
        seed=seed,
        sweep=sweep,
        hidden_errors=hidden_errors,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
        **options.keywords,
    )
    options.show(found)
    if not found.summary["n"].any():
        raise BiggError("No campaign gave a result.")
