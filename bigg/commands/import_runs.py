"""`import_runs`: an exchange folder, or an archive's runs, into a store."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bigg.analysis.exchange import read_folder
from bigg.analysis.exchange.write import with_config
from bigg.core.config import Settings, Stated, revise
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.printout import Sheet, Shown
from bigg.store import Run, Store, damage
from bigg.store.loading import as_store
from bigg.store.location import is_archive
from bigg.store.transfer.archive import open_archive
from bigg.store.transfer.copying import copy_to_store
from bigg.store.transfer.importing import import_run


@dataclass(frozen=True, repr=False)
class ImportedRuns(Shown):
    runs: list[Run]
    held: int
    """How many of them the store had already."""
    doubts: tuple[Doubt, ...]

    def sheet(self) -> Sheet:
        sheet = Sheet()
        for run in self.runs:
            scan = run.start.get("scan_id")
            sheet.sentence(f"Imported {run.dwells} dwells as run {run.uid[:8]} (scan {scan}).")
        if self.held:
            sheet.sentence(f"The store held {self.held} of them already.")
        return sheet

    def _json(self) -> dict[str, Any]:
        listed = [run.to_json() for run in self.runs]
        return listed[0] | {"runs": listed}


def import_runs(
    folder: str | Path, *, config: Stated = None, set: Settings = None, store: Any = None
) -> ImportedRuns:
    """Store the data in an exchange folder as an ordinary run, or copy an archive's runs.

    Parameters
    ----------
    folder
        An exchange folder, or an archive, whose runs keep their uids.
    config, set
        Settings to store with an exchange folder's data, over those of its own run.toml.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> from bigg import Session, export
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> _ = export("latest", out="theirs")
    >>> import_runs("theirs", store="ours").runs
    [<Run ...: import, success>]
    """
    folder, store = Path(folder).expanduser(), as_store(store)
    if is_archive(folder):
        if config or set:
            raise InputError("An archive's runs are copied as they are; give no settings.")
        return _import_archive(folder, store)
    data = read_folder(folder)
    if config or set:
        revised = revise(data.config, config, set)
        if data.config.blinding.enabled and revised.blinding != data.config.blinding:
            raise InputError("this data is blind, and stays so; only `bigg unblind` lifts that")
        data = with_config(data, revised)
    run = store.find(import_run(store, data, folder.resolve().name))
    return ImportedRuns([run], 0, data.doubts)


def _import_archive(folder: Path, store: Store) -> ImportedRuns:
    archive = open_archive(folder, read_all=True)
    if archive.doubts:
        raise InputError(
            f"{archive.doubts[0]} Nothing was imported; use another copy. If there is none, "
            f"`bigg analyze {folder}` takes what is sound."
        )
    advice = "Import that folder by itself to store it."
    doubts = [
        Doubt("folder_not_imported", f"The exchange folder {path} was left out.", advice)
        for path in archive.folders
    ]
    if not (runs := archive.store.runs()):
        raise InputError(" ".join([f"The archive {folder} holds no runs.", *map(str, doubts)]))
    held = len(runs) - copy_to_store(runs, store)
    if bench := archive.store.bench():
        copy_to_store(bench, store)
    doubts += damage.doubts(damage.in_documents(*runs, *bench))
    uids = {run.uid for run in runs}
    return ImportedRuns([run for run in store.runs() if run.uid in uids], held, tuple(doubts))
