"""`export`: a run as an exchange folder."""

from pathlib import Path
from typing import Any, Literal

from bigg.analysis.exchange.write import with_config, write_folder
from bigg.core.config import Settings, Stated, revise
from bigg.core.errors import InputError
from bigg.core.printout import Notice
from bigg.store.loading import load_run


def export(
    run: Any,
    *,
    out: str | Path,
    format: Literal["csv", "hdf5"] = "csv",
    frames: bool = False,
    config: Stated = None,
    set: Settings = None,
    store: Any = None,
) -> Notice:
    """Write a run as an exchange folder, for other software or another laboratory.

    Parameters
    ----------
    run, store
        As for `load_run`.
    out
        A new or empty folder.
    format
        That of the tables.
    frames
        Add every raw angle.
    config, set
        Settings to write in place of the recorded ones. A blind run stays blind.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     _ = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> "dwells.csv" in export("latest", out="for-them").facts["files"]
    True
    """
    data = load_run(run, store=store)
    if data.ticks.empty and data.dwells.empty and not data.tables:
        raise InputError(f"Run {data.uid[:8]} holds no data to export.")
    data = with_config(data, revise(data.config, config, set))
    files = [file.name for file in write_folder(data, out, format, frames)]
    facts = {"uid": data.uid, "folder": Path(out), "format": format, "files": files}
    return Notice(f"Exported run {data.uid[:8]} to {out}: {', '.join(files)}.", facts, data.doubts)
