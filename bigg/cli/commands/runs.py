"""`bigg runs`."""

import math
import re
from datetime import date, datetime, time
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import BiggError, InputError
from bigg.core.text import plain, printable, say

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

    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    store = Store(options.store)
    first_s, last_s = _moment_s(since, time.min, 0), _moment_s(until, time.max, math.inf)
    if first_s > last_s:
        raise InputError(f"--since {since} is later than --until {until}; swap the two.")
    every = store.runs()
    found = [
        run
        for run in every
        if first_s <= run.start["time"] <= last_s
        and mode in (None, run.start.get("mode"))
        and status in (None, run.status)
        and (text is None or _mentions(run, text))
    ]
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


def _moment_s(text: str | None, time_of_day: time, default: float) -> float:
    """Return the POSIX time of a local date, with `time_of_day` if it has none of its own."""
    if text is None:
        return default
    typed = re.sub(r"\b(\d)\b", r"0\1", plain(text))  # 2027-1-8 6:00
    try:
        if ":" in typed:
            return datetime.fromisoformat(typed).timestamp()
        return datetime.combine(date.fromisoformat(typed), time_of_day).timestamp()
    except (ValueError, OverflowError, OSError):
        raise InputError(f'{text!r} is no date; write 2027-01-08, or "2027-01-08 18:00".') from None


def _mentions(run: "Run", text: str) -> bool:
    said = [run.start.get("note"), (run.stop or {}).get("reason"), *(x.text for x in run.notes)]
    return any(plain(text).casefold() in plain(str(each)).casefold() for each in said if each)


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
            " ".join(filter(None, [str(run["note"] or ""), notes and f"[{notes} in the logbook]"])),
        ]
        rows.append(["-" if cell is None else printable(str(cell)) for cell in cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    options.show("\n".join(lines), listed)
