"""`bigg export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from bigg.cli.app import Options, RunArgument, command
from bigg.core.errors import InputError


@command("Analyse")
def export(
    options: Options,
    run: RunArgument,
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="A new or empty folder.")],
    format: Annotated[Literal["csv", "hdf5"], typer.Option(help="Of the tables.")] = "csv",
    frames: Annotated[bool, typer.Option("--frames", help="Add every raw angle.")] = False,
) -> None:
    """Write a run as an exchange folder, for other software or another laboratory."""
    from bigg.analysis.exchange import write_folder
    from bigg.analysis.reduction.rescaling import with_config
    from bigg.store import Store

    store = Store(options.store)
    found = store.find(run)
    data = store.load(found)
    if data.ticks.empty and not data.tables:
        raise InputError(f"Run {found.uid[:8]} holds no data to export.")
    files = write_folder(with_config(data, options.config(data.config)), out, format, frames)
    names = [file.name for file in files]
    options.show(
        f"Exported run {data.uid[:8]} to {out}: {', '.join(names)}.",
        {"uid": data.uid, "folder": str(out), "format": format, "files": names},
    )
