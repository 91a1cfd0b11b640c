"""`bigg study`."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bigg.cli.app import DurationOption, ModeOption, Options, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say

if TYPE_CHECKING:
    from bigg.core.printout import Sheet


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
    config, swept = options.config(), _parse(sweep or [])

    from bigg.study import seeds as studies

    def progress(done: int, total: int) -> None:
        if done == total or done % math.ceil(total / 20) == 0:
            say(f"{done} of {total} campaigns")

    trials = studies.study(
        config,
        mode=mode,
        duration=duration,
        seeds=range(seed, seed + seeds),
        sweep=swept,
        hidden_errors=hidden_errors,
        workers=workers,
        scheduler=scheduler,
        progress=progress,
    )
    rows = studies.summarize(trials, hidden_errors=hidden_errors).to_dict("records")
    options.show(
        _describe(rows, list(swept), "u" if hidden_errors else "u_a"),
        {"simulated": True, "mode": mode, "summary": rows, "trials": trials.to_dict("records")},
    )
    failed = trials[trials["failure"] != ""]
    if len(failed):
        first = failed.iloc[0]
        problem = f"{len(failed)} results are missing; seed {first['seed']}: {first['failure']}"
        if len(failed) == len(trials):
            raise BiggError(problem)
        say(f"Warning: {problem}")


def _parse(sweeps: list[str]) -> dict[str, list[Any]]:
    from bigg.core.config.typed import parse_value

    swept: dict[str, list[Any]] = {}
    for text in sweeps:
        key, _, listed = (part.strip() for part in text.partition("="))
        values = [each.strip() for each in re.split(r",(?![^\[]*\])", listed)]  # Not in a list.
        if not (key and all(values)) or key in swept:
            raise InputError(
                f"Cannot sweep {text!r}; name each key once, as in schedule.dwell=10min,30min."
            )
        swept[key] = [parse_value(each) for each in values]
    return swept


def _describe(rows: list[dict[str, Any]], swept: list[str], u: str) -> "Sheet":
    from bigg.core.printout import Sheet

    def shown(value: float, style: str) -> str:
        return format(value, style) if math.isfinite(value) else "-"

    def ppm(row: dict[str, Any], key: str) -> str:
        u_ppm = 1e6 * row.get(f"u_{key}", math.nan)
        return shown(1e6 * row[key], "z.1f") + (f" ± {u_ppm:.1f}" if math.isfinite(u_ppm) else "")

    cells = (
        [
            *(str(row[key]) for key in (*swept, "method", "n")),
            *(ppm(row, key) for key in ("bias", "scatter", u)),
            shown(row["pull_sd"], ".2f"),
            shown(row["coverage"], ".0%"),
        ]
        for row in rows
    )
    header = [*swept, "method", "n", "bias", "scatter", u, "pull sd", f"in 2{u}"]
    sheet = Sheet()
    sheet.heading("G on the simulated twin against its truth, in ppm")
    sheet.table("<" * (len(swept) + 1) + ">" * 6, cells, header)
    return sheet
