"""`bigg runs`."""

from bigg.cli.app import Options, command
from bigg.core.text import printable, say


@command("Analyse")
def runs(options: Options) -> None:
    """List the stored runs, oldest first. A resumed campaign is one run."""
    from datetime import datetime

    from bigg.store import Store

    if options.config_file or options.settings:
        options.config()  # Nothing here depends on it, but a mistake in it should not pass.
    store = Store(options.store)
    listed = [run.to_json() for run in store.runs()]
    if not listed and not options.json:
        say(f"There are no runs in {store.location}; `bigg run` makes one.")
        return
    rows = [["scan", "uid", "started", "plan", "mode", "bench", "dwells", "status", "note"]]
    for run in listed:
        started = datetime.fromisoformat(run["started"]).astimezone()
        resumes = len(run["uids"]) - 1
        cells = [
            run["scan_id"],
            run["uid"][:8],
            f"{started:%Y-%m-%d %H:%M}",
            *(run[key] for key in ("plan", "mode", "bench", "dwells")),
            run["status"] + (f" (resumed {resumes}×)" if resumes else ""),
            run["note"] or "",
        ]
        rows.append(["-" if cell is None else printable(str(cell)) for cell in cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    options.show("\n".join(lines), listed)
