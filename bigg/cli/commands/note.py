"""`bigg note`."""

from typing import Annotated

import typer

from bigg.cli.app import Options, RunArgument, command
from bigg.core.errors import InputError
from bigg.core.text import printable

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
    from bigg.store import Store, damage, logbook

    if options.config_file or options.settings:
        raise InputError("A note has no settings; leave out --config and --set.")
    store = Store(options.store)
    found = store.find(run)
    if text is None and not (start or end or bad or good):
        lines = [printable(str(each)) for each in found.notes] or ["The logbook is empty."]
        lines += map(str, damage.doubts(damage.in_documents(found)))
        options.show("\n".join(lines), [vars(each) for each in found.notes])
        return
    made = logbook.note(found, text or "", start=start, end=end, bad=bad, good=good, store=store)
    options.show(f"Noted in run {found.uid[:8]} ({made.subject}).", {"uid": found.uid} | vars(made))
