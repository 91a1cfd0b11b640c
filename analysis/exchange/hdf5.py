"""The tables in one HDF5 file: a group for each, and in it a dataset for each column."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa

from bigg.analysis.exchange.columns import TABLES
from bigg.analysis.files.columns import Match, words
from bigg.analysis.files.grid import Block, Grid, Place, Table
from bigg.core.errors import InputError

FILE_NAME = "run.h5"
_SPELLING = {"Nm": "N m", "deg": "degree"}  # As UDUNITS and pint read them.


def write_table(path: Path, name: str, blocks: Iterable[pd.DataFrame]) -> None:
    """Add a table to the file, block by block."""
    units = {column.name: column.unit for column in TABLES[name]}
    with h5py.File(path, "a") as file:
        group = file.create_group(name, track_order=True)
        for key, values in (column for block in blocks for column in block.items()):
            dtype = values.dtype
            if not pd.api.types.is_numeric_dtype(dtype):  # HDF5 ends a string at NUL.
                dtype, values = h5py.string_dtype(), values.str.replace("\0", "\ufffd")
            if key not in group:
                chunks = (min(max(len(values), 1), 65536),)
                group.create_dataset(key, (0,), dtype, maxshape=(None,), chunks=chunks)
                if unit := units.get(key):
                    group[key].attrs["units"] = _SPELLING.get(unit, unit)
            dataset = group[key]
            dataset.resize((len(dataset) + len(values),))
            dataset[len(dataset) - len(values) :] = values.to_numpy()


def table_names(path: Path) -> list[str]:
    """Return the tables that the file holds."""
    try:
        with h5py.File(path) as file:
            return [name for name in file if isinstance(file.get(name), h5py.Group)]
    except OSError:
        raise InputError(f"{path} is damaged or not an HDF5 file; export it again.") from None


def read_table(path: Path, name: str, max_rows: int, which: slice) -> Table:
    """Read the known columns of a table. The index counts the rows read, from 1."""
    with h5py.File(path) as file:
        lists = {key: item for key, item in file[name].items() if getattr(item, "ndim", 0) == 1}

        def blocks(matches: Sequence[Match]) -> list[Block]:
            count = len(lists[matches[0].heading])
            if count > max_rows:
                raise InputError(f"{path}: {name} has more than the limit of {max_rows} rows.")
            cells = {m.index: _read_column(lists[m.heading], m, count, which) for m in matches}
            return [Block(1 + np.arange(len(range(count)[which])), cells)]

        grid = Grid(Place(path, f"{name} row"), list(lists), blocks)
        return grid.read_columns(TABLES[name], max_rows)


def _read_column(dataset: h5py.Dataset, match: Match, count: int, which: slice) -> pa.Array:
    place, scales = f"{dataset.file.filename}, {dataset.parent.name[1:]}", match.column.scales
    unit = dataset.attrs.get("units", match.unit)
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    if scales.get(" ".join(words(unit or match.unit))) != scales.get(match.unit.lower()):
        raise InputError(f"{place}: the name {match.heading} and its unit {unit!r} disagree.")
    if len(dataset) != count:
        raise InputError(f"{place}: its columns should be lists of equal length.")
    try:
        if match.column.is_text or h5py.check_string_dtype(dataset.dtype):
            return pa.array(dataset.asstr(errors="replace")[which], pa.string())
        return pa.array(dataset[which].astype(float))
    except (OSError, TypeError, ValueError):
        raise InputError(f"{place}: {match.heading} is damaged or of the wrong type.") from None
