"""`bigg import`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import Options, command


@command("Analyse", name="import")
def import_folder(
    options: Options,
    folder: Annotated[Path, typer.Argument(help="An exchange folder, in CSV or HDF5.")],
) -> None:
    """Store the data in an exchange folder as an ordinary run.

    What --config and --set give is stored with it, over the folder's own run.toml.
    """
    from bigg.analysis.exchange import read_folder
    from bigg.analysis.reduction.rescaling import with_config
    from bigg.core.errors import InputError
    from bigg.store import Store
    from bigg.store.transfer.importing import import_run

    store = Store(options.store)
    data = read_folder(folder)
    if options.config_file or options.settings:
        config = options.config(data.config)
        if data.config.blinding.enabled and config.blinding != data.config.blinding:
            raise InputError("this data is blind, and stays so; only `bigg unblind` lifts that")
        data = with_config(data, config)
    run = store.find(import_run(store, data, folder.resolve().name))
    options.show(
        f"Imported {run.dwells} dwells, {len(data.ticks)} ticks and {len(data.bridge)} bridge "
        f"readings as run {run.uid[:8]} (scan {run.start['scan_id']}).",
        run.to_json(),
    )
