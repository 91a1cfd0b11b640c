"""`bigg import`."""

from pathlib import Path
from typing import Annotated

import typer

from bigg.cli.app import Options, command
from bigg.core.errors import InputError
from bigg.core.text import say


@command("Analyse", name="import")
def import_folder(
    options: Options,
    folder: Annotated[Path, typer.Argument(help="An exchange folder, or an archive.")],
) -> None:
    """Store the data in an exchange folder as an ordinary run, or copy an archive's runs.

    What --config and --set give is stored with it, over the folder's own run.toml.
    """
    from bigg.analysis.exchange import read_folder
    from bigg.analysis.reduction.rescaling import with_config
    from bigg.store import Store
    from bigg.store.transfer.archive import is_archive
    from bigg.store.transfer.importing import import_run

    if is_archive(folder):
        _import_archive(options, folder)
        return
    store = Store(options.store)
    data = read_folder(folder)
    if options.config_file or options.settings:
        config = options.config(data.config)
        if data.config.blinding.enabled and config.blinding != data.config.blinding:
            raise InputError("this data is blind, and stays so; only `bigg unblind` lifts that")
        data = with_config(data, config)
    run = store.find(import_run(store, data, folder.resolve().name))
    for warning in data.warnings:
        say(f"Warning: {warning}")
    options.show(
        f"Imported {run.dwells} dwells, {len(data.ticks)} ticks and {len(data.bridge)} bridge "
        f"readings as run {run.uid[:8]} (scan {run.start['scan_id']}).",
        run.to_json(),
    )


def _import_archive(options: Options, folder: Path) -> None:
    from bigg.store import Store, damage
    from bigg.store.transfer.archive import PAYLOAD, open_archive
    from bigg.store.transfer.copying import copy_to_store

    if options.config_file or options.settings:
        raise InputError("An archive's runs are copied as they are; leave out --config and --set.")
    archive, store = open_archive(folder, read_all=True), Store(options.store)
    if archive.warnings:
        raise InputError(
            f"{archive.warnings[0]} Nothing was imported; use another copy. If there is none, "
            f"`bigg analyze {folder}` takes what is sound."
        )
    for each in sorted((folder / PAYLOAD).glob("folders/*")):
        say(f"{each} is an exchange folder; `bigg import` it by itself to store it.")
    runs = archive.store.runs()
    if not runs:
        raise InputError(f"The archive {folder} holds no stored runs.")
    new = copy_to_store(runs, store)
    for warning in damage.doubts([each for run in runs for each in damage.in_documents(run)]):
        say(f"Warning: {warning}")
    uids = {run.uid for run in runs}
    listed = [run.to_json() for run in store.runs() if run.uid in uids]
    held = f" The store held {len(runs) - new} of them already." * (new < len(runs))
    options.show(
        f"Imported {', '.join(run.uid[:8] for run in runs)}, under the same uids.{held}",
        listed[0] | {"runs": listed},
    )
