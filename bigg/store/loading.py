"""From whatever names a run to its tables. No part of this imports Tiled."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bigg.core.errors import InputError
from bigg.store.location import is_archive
from bigg.store.runs import Run
from bigg.store.store import Store

if TYPE_CHECKING:
    from bigg.analysis.reduction.run_data import RunData

_LONGEST_FILE_NAME = 255


def load_run(run: Any = "latest", *, store: Any = None) -> "RunData":
    """Return a run's tables, ready for `analyze`. The runs of a resumed campaign are joined.

    Parameters
    ----------
    run
        A uid or its prefix, a scan id or "latest"; an exchange folder; an archive of one run; or
        an entry of `open_store`, such as `db[-1]`.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Returns
    -------
    RunData
        The tables `dwells`, `ticks`, `bridge`, `environment` and `log`, in SI units, with times
        in seconds since the campaign began. Damaged rows are left out, and named in `doubts`.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(store="lab", seed=1) as session:
    ...     _ = session.RE(g_run(session.bench, "cavendish", "3h"))
    >>> list(load_run("latest", store="lab").dwells["position"][:3])
    ['ccw', 'cw', 'ccw']
    """
    from bigg.analysis.reduction.run_data import RunData

    if isinstance(run, RunData):
        return run
    if isinstance(run, os.PathLike) or (isinstance(run, str) and names_folder(run)):
        return _load_folder(Path(run).expanduser())
    store, found = find_run(run, store)
    return store.load(found)


def find_run(run: Any, store: Any = None) -> tuple[Store, Run]:
    """Return the store and the run that a name, a databroker header or a loaded run stands for."""
    if hasattr(run, "db"):  # A header knows its own store.
        store = getattr(run.db, "store", store)
    store = as_store(store)
    if not isinstance(run, Run):
        run = run.start["uid"] if hasattr(run, "start") else getattr(run, "uid", run)
    return store, store.find(run)


def as_store(store: Any) -> Store:
    """Return the store at a folder or a URL, or the one behind what `open_store` returned."""
    store = getattr(store, "store", store)
    return store if isinstance(store, Store) else Store(store)


def names_folder(name: str, base: Path = Path()) -> bool:
    """Return whether a name is a path from `base`, and not that of a stored run."""
    if re.search(r"[/\\]", name):
        return True
    if not 0 < len(name) <= _LONGEST_FILE_NAME:
        return False
    # A folder that happens to be called "1" or "latest" hides the run only if it holds data.
    if re.fullmatch(r"latest|[-0-9a-f]+", name, re.IGNORECASE):
        return any((base / name).glob("[Dd]wells.*")) or is_archive(base / name)
    return os.path.exists(base / name)


def _load_folder(folder: Path) -> "RunData":
    from bigg.analysis.exchange import read_folder
    from bigg.store.transfer.archive import open_archive

    if not is_archive(folder):
        return read_folder(folder)
    archive = open_archive(folder)
    runs = archive.store.runs()
    if (count := len(runs) + len(archive.folders)) != 1:
        raise InputError(
            f"The archive {folder} holds {count} runs; `analyze` takes them all, and `load_run` "
            f"takes one by its uid, with store={archive.store.location!r}."
        )
    data = archive.store.load(runs[0]) if runs else read_folder(archive.folders[0])
    return replace(data, doubts=(*archive.doubts, *data.doubts))
