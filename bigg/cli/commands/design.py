"""`bigg design`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from bigg.cli.app import ForceOption, command


def _percentage(meaning: str) -> Any:
    return typer.Option(metavar="PERCENT", help=f"With --tune: {meaning}")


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
