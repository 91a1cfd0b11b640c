"""`bigg run` and `bigg resume`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import DurationOption, ModeOption, Options, RunArgument, command, say

PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Where to plot the differences. Default: in the store."),
]


@command("Measure")
def run(
    options: Options,
    mode: ModeOption = "servo",
    duration: DurationOption = "6d",
    seed: Annotated[
        int | None, typer.Option(min=0, max=2**53, help="Of the twin's noise. Default: a new one.")
    ] = None,
    note: Annotated[str, typer.Option(help="A remark to store with the run.")] = "",
    plot: PlotOption = None,
) -> None:
    """Run a campaign, then analyse it."""
    from bigg.core.config.rules import check_bench, check_run
    from bigg.core.units import parse_duration_s

    config, duration_s = options.config(), parse_duration_s(duration)
    check_bench(config)
    check_run(config, mode, duration_s)

    from bigg.cli.acquire import acquire, conclude
    from bigg.plans import g_run

    uid = acquire(
        options,
        config,
        lambda bench: g_run(bench, mode, duration_s, note=note),
        duration_s,
        seed=seed,
    )
    conclude(options, uid, plot)


@command("Measure")
def resume(options: Options, run: RunArgument = "latest", plot: PlotOption = None) -> None:
    """Carry an interrupted campaign on to its planned end, then analyse it."""
    from bigg.store import Store

    stored = Store(options.store).load(run)

    from bigg.cli.acquire import acquire, conclude
    from bigg.resume import check_resumable, resume_run, twin_start_s

    if stored.metadata["status"] == "success":
        say(f"Run {stored.uid[:8]} is complete already; this is its result.")
    else:
        config = options.config(stored.config)
        check_resumable(stored, config)
        acquire(
            options,
            config,
            lambda bench: resume_run(bench, stored),
            stored.metadata["duration_s"],
            seed=stored.metadata["seed"],
            start_s=twin_start_s(stored),
        )
    conclude(options, stored.uid, plot)
