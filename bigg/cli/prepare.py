"""The commands that prepare a campaign."""

import json
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from bigg.cli.app import DurationOption, ForceOption, LawOption, ModeOption, Options, command
from bigg.cli.measure import ProgramOption, SeedOption, VaryOption
from bigg.core.errors import BiggError
from bigg.core.text import say


def _percentage(meaning: str) -> Any:
    return typer.Option(metavar="PERCENT", help=f"With --tune: {meaning}")


@command("Prepare")
def check(
    wiring: Annotated[
        bool,
        typer.Option(
            "--wiring", help="Also put a small voltage on each electrode, for three periods in all."
        ),
    ] = False,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Record every byte, both ways, in this file."),
    ] = None,
    play: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Let a transcript answer, and touch no instrument."),
    ] = None,
) -> None:
    """Try every instrument, and list all that is wrong. Without --wiring, nothing moves."""


@command("Prepare")
def commission(
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Measure everything, and write settings that suit it."),
    ] = None,
    seed: SeedOption = None,
    force: ForceOption = False,
) -> None:
    """Set a balance up from a rough guess. Without --out, find set point, frequency and phase."""


@command("Prepare")
def design(
    tune: Annotated[bool, typer.Option("--tune", help="Find new gains and filters.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --tune: write the configuration.")
    ] = None,
    max_noise: Annotated[
        str | None, _percentage("the drive's rms noise over the actuator's reach. Default 0.5.")
    ] = None,
    max_scatter: Annotated[
        str | None, _percentage("what the loop may add to the scatter of ΔN. Default 1.")
    ] = None,
    delay: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="From an angle to its torque. Default: one frame."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw Bode, Nyquist and step plots: .png, .svg, .pdf."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Show the margins, poles, settling and noise of the servo loop, or tune it."""


@command("Prepare")
def forecast(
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


@command("Prepare")
def identify(
    run: Annotated[str, typer.Argument(metavar="[RUN|FOLDER]")] = "latest",
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the settings.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw both spectra: .png, .svg, .pdf.")
    ] = None,
    force: ForceOption = False,
) -> None:
    """Make the twin and the forecast behave as a run did, and say what the twin lacks."""


@command("Prepare")
def masses(
    angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Give the torque with the sources turned ccw by this."),
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the bodies and the torque: .png, .svg, .pdf."),
    ] = None,
    force: ForceOption = False,
) -> None:
    """Integrate the masses: Γ, the two extremal carousel angles, and Γ's sensitivities."""


@command("Prepare")
def config(options: Options) -> None:
    """Print the effective configuration as commented TOML."""
    from bigg.core.config.render import to_toml

    effective = options.config()
    text = json.dumps(effective.to_json(), indent=2) if options.json else to_toml(effective)
    print(text.rstrip())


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
