"""`bigg archive`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.analysis_options import RunsArgument, open_analysis
from bigg.cli.app import Options, command
from bigg.core.text import say


@command("Analyse")
def archive(
    options: Options,
    runs: RunsArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
) -> None:
    """Keep runs for good, as a BagIt bag: all raw data, notes, settings and certificates.

    The commands analyze, report and import take the archive. A blind run stays blind.
    """
    from bigg.recipes import archiving

    analysis = open_analysis(options, runs)
    warnings = archiving.archive(analysis, out)
    uids = list(dict.fromkeys(run.source.uids[0] for run in analysis.runs))
    size = sum(path.stat().st_size for path in out.rglob("*") if path.is_file())
    what = f"run {uids[0][:8]}" if len(uids) == 1 else f"{len(uids)} runs"
    options.show(
        f"Archived {what} in {out}, {size / 1e6:.1f} MB.",
        {"uid": uids[0], "uids": uids, "folder": str(out), "bytes": size, "warnings": warnings},
    )
    for warning in warnings:
        say(f"Warning: {warning}")
