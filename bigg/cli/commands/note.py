"""`bigg note`."""

from typing import Annotated

import typer

import bigg
from bigg.cli.app import Options, RunArgument, command
from bigg.core.errors import InputError

_WHEN = 'Such as 2h after the campaign began, or "2027-01-08 18:00".'


@command("Analyse")
def note(
    options: Options,
    run: RunArgument,
    text: Annotated[str | None, typer.Argument(help="Without it, the notes are listed.")] = None,
    start: Annotated[str | None, typer.Option("--from", metavar="T", help=_WHEN)] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="T", help="Likewise.")] = None,
    bad: Annotated[
        bool, typer.Option("--bad", help="Leave the span, or the run, out of later analyses.")
    ] = False,
    good: Annotated[
        bool, typer.Option("--good", help="Take back the bad notes within the span.")
    ] = False,
) -> None:
    """Add a dated note to a run's logbook. Notes are never changed or removed."""
    if options.config_file or options.settings:
        raise InputError("A note has no settings; leave out --config and --set.")
    span = {"start": start, "end": end}
    options.show(bigg.note(run, text, **span, bad=bad, good=good, store=options.store))
