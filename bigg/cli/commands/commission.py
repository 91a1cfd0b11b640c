"""`bigg commission`."""

from bigg.cli.app import command


@command("Prepare")
def commission() -> None:
    """Find the set point, the frequency and the phase trim, with their uncertainties."""
