"""`bigg runs`."""

from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import BiggError
from bigg.core.text import printable, say

if TYPE_CHECKING:
    from bigg.store import Run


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
    from bigg.store import Store
    from bigg.store.search import RunFilter

    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    store = Store(options.store)
    wanted, every = RunFilter.of(since, until, mode, status, text), store.runs()
    found = [run for run in every if wanted.admits(run)]
    if not found and not options.json:
        say(
            f"None of the {len(every)} runs in {store.location} fits."
            if every
            else f"There are no runs in {store.location}; `bigg run` makes one."
        )
    elif check:
        _check(options, found)
    else:
        _list(options, found)


def _check(options: Options, found: list["Run"]) -> None:
    from bigg.store import damage
    from bigg.store.runs import has_checksums

    lines, listed = [], []
    for run in found:
        faults = damage.check(run)
        is_summed = all(map(has_checksums, run.records))
        verdict = "damaged" if faults else "intact" if is_summed else "unverified"
        why = " (format 1 has no checksums of its streams)" if verdict == "unverified" else ""
        lines += [f"{run.uid[:8]}  {verdict}{why}", *(f"  {each}" for each in faults)]
        as_json = [vars(each) | {"file": str(each.file)} for each in faults]
        listed.append(run.to_json() | {"check": verdict, "damage": as_json})
    options.show("\n".join(lines), listed)
    if count := sum(run["check"] == "damaged" for run in listed):
        raise BiggError(f"Damage in {count} of {len(found)} runs; restore the files from a backup.")


def _list(options: Options, found: list["Run"]) -> None:
    listed = [run.to_json() for run in found]
    rows = [["scan", "uid", "started", "plan", "mode", "bench", "dwells", "status", "note"]]
    for run in listed:
        started = datetime.fromisoformat(run["started"]).astimezone()
        resumes, notes = len(run["uids"]) - 1, len(run["logbook"])
        cells = [
            run["scan_id"],
            run["uid"][:8],
            f"{started:%Y-%m-%d %H:%M}",
            *(run[key] for key in ("plan", "mode", "bench", "dwells")),
            run["status"] + (f" (resumed {resumes}×)" if resumes else "") + ", bad" * run["bad"],
            (str(run["note"] or "") + f" [{notes} in the logbook]" * (notes > 0)).strip(),
        ]
        rows.append(["-" if cell is None else printable(str(cell)) for cell in cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    options.show("\n".join(lines), listed)
