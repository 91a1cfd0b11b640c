"""Writing an exchange folder, and the run as an export or an import keeps it."""

import json
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import count, takewhile
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

import numpy as np
import pandas as pd
import tomlkit

from bigg.analysis.budget.blinding import WAS_OPEN, envelope_of, stays_open, with_own_blinding
from bigg.analysis.exchange import checksums, hdf5
from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.files import delimited
from bigg.analysis.physics.masses import with_derived_masses
from bigg.analysis.reduction.changed_settings import noting_changes
from bigg.analysis.reduction.rescaling import gains_at, voltmeter_gains
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.config.angle_curve import CURVE_COLUMNS
from bigg.core.doubts import doubts_json
from bigg.core.errors import InputError
from bigg.core.outputs import Output

_BLOCK_ROWS = 500_000


def write_folder(
    run: RunData, path: str | Path, format: Literal["csv", "hdf5"] = "csv", frames: bool = False
) -> list[Path]:
    """Write `run` into a new or empty folder, and return the files. A failure leaves none."""
    if format not in ("csv", "hdf5"):
        raise InputError(f"There is no format {format!r}; choose csv or hdf5.")
    if frames and not len(run.rows("frames", slice(1))):
        raise InputError(f"Run {run.uid[:8]} has no frames; export it without them.")
    output = Output(path, "export", is_folder=True)
    with output.draft() as draft:
        _write_settings(run, draft)
        for name, blocks in _tables(run, frames):
            if format == "csv":
                delimited.write_table(draft / f"{name}.csv", blocks)
            else:
                hdf5.write_table(draft / hdf5.FILE_NAME, name, blocks)
        _write_other_tables(run, draft / "tables")
        files = sorted(file for file in draft.rglob("*") if file.is_file())
        checksums.write_list(draft / checksums.FILE_NAME, files)
    return sorted(output.path.iterdir())


def settings_to_keep(run: RunData) -> dict[str, Any]:
    """Return the configuration that goes with a copy of `run`."""
    if run.metadata.get("bench") == "outside":  # Our defaults must not pass for its values.
        return run.config.model_dump(
            mode="json", exclude={"alerts"}, exclude_unset=True, exclude_none=True
        )
    return run.config.recorded()


def _write_settings(run: RunData, folder: Path) -> None:
    settings = settings_to_keep(run)
    _write_curve(settings.get("analysis", {}).get("angle_curve", {}), folder)
    (folder / "run.toml").write_text(tomlkit.dumps(settings), encoding="utf-8")
    left_out = ("config", "store", "blinding")
    metadata = {key: value for key, value in run.metadata.items() if key not in left_out}
    if run.config.blinding.enabled:  # Here too, so that losing run.toml does not lift it.
        metadata["blinding"] = run.config.blinding.model_dump()
    # The oldest version that has all that a reader must understand.
    metadata |= {"uid": run.uid, "format_version": 3 if run.is_real else 1}
    metadata |= {"checksums": checksums.FILE_NAME} | doubts_json(run.doubts)
    metadata["logbook"] = [vars(note) for note in run.notes]
    (folder / "run.json").write_text(json.dumps(metadata, indent=2, default=str) + "\n")


def _write_curve(setting: dict[str, Any], folder: Path) -> None:
    """Put the angle curve in the folder, and make `setting` name it there."""
    if rows := setting.pop("rows", None):
        setting["file"] = "angle_curve.csv"
        delimited.write_table(folder / setting["file"], [pd.DataFrame(rows, columns=CURVE_COLUMNS)])
    elif (file := Path(setting.get("file", ""))).is_file():
        setting["file"] = f"angle_curve{file.suffix}"
        shutil.copyfile(file, folder / setting["file"])


def _write_other_tables(run: RunData, folder: Path) -> None:
    """Write each of `run.tables` as CSV, with any value that is no number or text as JSON."""

    def cell(value: Any) -> Any:
        return value if isinstance(value, str) else json.dumps(np.asarray(value).tolist())

    for name, table in run.tables.items():
        folder.mkdir(exist_ok=True)
        texts = {key: table[key].map(cell) for key in table.select_dtypes(exclude=["number", bool])}
        delimited.write_table(folder / f"{quote(name, safe='')}.csv", [table.assign(**texts)])


def _tables(run: RunData, frames: bool) -> Iterator[tuple[str, Iterable[pd.DataFrame]]]:
    for name in ("dwells", "ticks", "bridge", "environment", "log"):
        table = getattr(run, name)
        if len(table) or name in ("dwells", "ticks"):
            yield name, [_select(table, name)]
    if frames:
        blocks = (run.rows("frames", slice(n, n + _BLOCK_ROWS)) for n in count(0, _BLOCK_ROWS))
        # Damaged frames have no time.
        sound = (rows[~np.isnan(rows["time_s"])] for rows in takewhile(len, blocks))
        yield "frames", map(pd.DataFrame, sound)


def _select(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the table's known columns, each of its proper type."""
    required = [column.name for column in TABLES[name] if column.required]
    table = table.reindex(columns=table.columns.union(required, sort=False))
    columns = {
        key: values.astype("str").fillna("") if column.is_text else values.astype(column.dtype)
        for column in TABLES[name]
        for key, values in table.items()
        if fnmatchcase(key, column.name)
    }
    return pd.DataFrame(columns)


def with_config(run: RunData, config: Config) -> RunData:
    """Return a copy to keep under `config`, with its calibrations. Its blinding stays as it was.

    The metadata lists each changed setting, and under `rescaled` the factor on each voltage.
    """
    doubts = (*run.doubts, *stays_open(run, config))
    config = with_own_blinding(run, config)
    metadata = noting_changes(run, config)
    if config.blinding != run.config.blinding:
        metadata = metadata | {WAS_OPEN: True}
        envelope_of(run, config)  # Makes the secret, which the copy must find.
    gains = dict(zip(("v1_V", "v2_V"), voltmeter_gains(run, config), strict=True))

    def rescaled(table: pd.DataFrame, time: str) -> pd.DataFrame:
        each = zip(gains, gains_at(run, config, table[time].to_numpy(float)), strict=True)
        return table.assign(**{name: table[name] * gain for name, gain in each if name in table})

    dwells, ticks = run.dwells, run.ticks
    if any(gain != 1 for gain in gains.values()):
        before = metadata.get("rescaled", {})
        metadata = metadata | {"rescaled": {k: before.get(k, 1) * x for k, x in gains.items()}}
        dwells, ticks = rescaled(dwells, "end_s"), rescaled(ticks, "time_s")
    if run.bench != "outside":  # Another program's masses stood where it says, not at the extrema.
        config = with_derived_masses(config)
    return replace(run, config=config, metadata=metadata, dwells=dwells, ticks=ticks, doubts=doubts)
