"""The commands that prepare a campaign. Each calls its namesake in `bigg`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bigg.cli.analysis_options import LawOption
from bigg.cli.app import DurationOption, ForceOption, ModeOption, command
from bigg.cli.commands.measure import ProgramOption, VaryOption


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
def commission() -> None:
    """Find the set point, the frequency and the phase trim, with their uncertainties."""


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
def masses(
    angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Give the torque with the sources turned ccw by this."),
    ] = None,
) -> None:
    """Integrate the masses: Γ, the two extremal carousel angles, and Γ's sensitivities."""
