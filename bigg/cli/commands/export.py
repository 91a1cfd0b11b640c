"""`bigg export`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from bigg.cli.app import Options, RunArgument, command
from bigg.core.errors import InputError
from bigg.core.text import say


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
    if not found.is_campaign:
        left_out = (
            f"Run {found.uid[:8]} is no campaign, so an exchange folder has no place for its own "
            f"table; in Python, db[{found.uid[:8]!r}].table().to_csv(FILE) saves that."
        )
        if data.ticks.empty:
            raise InputError(left_out)
        say(f"Warning: {left_out}")
    files = write_folder(with_config(data, options.config(data.config)), out, format, frames)
    names = [file.name for file in files]
    options.show(
        f"Exported run {data.uid[:8]} to {out}: {', '.join(names)}.",
        {"uid": data.uid, "folder": str(out), "format": format, "files": names},
    )
