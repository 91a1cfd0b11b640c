"""`bigg masses`."""

from typing import Annotated

import typer

import bigg
from bigg.cli.app import Options, command


@command("Prepare")
def masses(
    options: Options,
    angle: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Give the torque with the sources turned ccw by this."),
    ] = None,
) -> None:
    """Integrate the masses: Γ, the two extremal carousel angles, and Γ's sensitivities."""
    options.show(bigg.masses(angle=angle, **options.keywords))
