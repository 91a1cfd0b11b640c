"""`bigg unblind`."""

import sys
from typing import Annotated

import typer

from bigg.cli.analysis_options import load
from bigg.cli.app import Options, RunArgument, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import say


@command("Analyse")
def unblind(
    options: Options,
    run: RunArgument,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
) -> None:
    """Lift the blinding for good, from a campaign and all that share its secret."""
    from bigg.analysis.budget import blinding

    data = load(options, run)
    envelope = blinding.envelope_of(data, options.config(data.config))
    if envelope is None:
        raise InputError(f"Run {data.uid[:8]} is not blind; `bigg analyze` shows its true result.")
    if not (envelope.opened_utc or yes):
        say(
            f"This unblinds run {data.uid[:8]} and every other campaign of envelope "
            f"{envelope.name}, and cannot be undone. Are cuts, corrections and budget final? [y/N]"
        )
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise BiggError("Still blind; answer y, or pass --yes, to unblind.")
    envelope = blinding.unblind(envelope)
    options.show(
        f"Run {data.uid[:8]} was unblinded at {envelope.opened_utc}. "
        "`bigg analyze` now shows its true result.",
        {
            "uid": data.uid,
            "blinded": False,
            "envelope": envelope.name,
            "unblinded_utc": envelope.opened_utc,
        },
    )
