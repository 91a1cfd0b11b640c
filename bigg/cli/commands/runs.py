"""`bigg runs`."""

from typing import Annotated, Literal

import typer

import bigg
from bigg.cli.app import Options, command
from bigg.core.errors import BiggError


@command("Analyse")
def runs(
    options: Options,
    since: Annotated[
        str | None, typer.Option("--since", "--from", metavar="DATE", help="Begun then or later.")
    ] = None,
    until: Annotated[
        str | None, typer.Option("--until", "--to", metavar="DATE", help="Begun then or earlier.")
    ] = None,
    mode: Annotated[
        Literal["servo", "cavendish", "both"] | None,
        typer.Option(case_sensitive=False, help="Only campaigns of this mode."),
    ] = None,
    status: Annotated[
        Literal["success", "running", "interrupted", "aborted", "failed", "damaged"] | None,
        typer.Option(case_sensitive=False, help="Only runs in this state."),
    ] = None,
    text: Annotated[
        str | None, typer.Option(help="Only runs with this in a note, or in why they ended.")
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Read every byte, and name what is damaged.")
    ] = False,
) -> None:
    """List the stored runs, oldest first. A resumed campaign is one run."""
    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    filters = {"since": since, "until": until, "mode": mode, "status": status, "text": text}
    found = bigg.runs(**filters, check=check, store=options.store)
    options.show(found)
    if found.failure:
        raise BiggError(found.failure)
