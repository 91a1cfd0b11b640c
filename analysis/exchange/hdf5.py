"""The tables in one HDF5 file: a group for each, and in it a dataset for each column."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import h5py
import pandas as pd

from bigg.analysis.exchange import cells
from bigg.analysis.exchange.columns import UNITS, Column, Match, match_columns
from bigg.analysis.files.headings import words
from bigg.core.errors import InputError

FILE_NAME = "run.h5"
_SPELLING = {"Nm": "N m", "deg": "degree"}  # As UDUNITS and pint read them.


def write_table(
    path: Path, name: str, columns: Sequence[Column], blocks: Iterable[pd.DataFrame]
) -> None:
    """Add a table to the file, block by block."""
    with h5py.File(path, "a") as file:
        group = file.create_group(name, track_order=True)
        for block in blocks:
            for column in (each for each in columns if each.name in block):
                values = block[column.name]
                is_text = column.kind in ("text", "choice")
                if column.name not in group:
                    dtype = h5py.string_dtype() if is_text else values.dtype
                    chunks = (min(max(len(block), 1), 65536),)
                    dataset = group.create_dataset(
                        column.name, (0,), dtype, maxshape=(None,), chunks=chunks
                    )
                    if column.unit:
                        dataset.attrs["units"] = _SPELLING.get(column.unit, column.unit)
                if is_text:  # HDF5 ends a string at NUL.
                    values = values.str.replace("\0", "\ufffd")
                dataset = group[column.name]
                dataset.resize((len(dataset) + len(values),))
                dataset[len(dataset) - len(values) :] = values.to_numpy()


def table_names(path: Path) -> list[str]:
    """Return the tables that the file holds."""
    try:
        with h5py.File(path) as file:
            return [name for name in file if isinstance(file.get(name), h5py.Group)]
    except OSError:
        raise InputError(f"{path} is damaged or not an HDF5 file; export it again.") from None


def read_table(
    path: Path, name: str, columns: Sequence[Column], max_rows: int, which: slice = slice(None)
) -> pd.DataFrame:
    """Read those of `columns` that a table has. The index counts the rows read, from 1."""
    place = f"{path}, table {name}"
    with h5py.File(path) as file:
        datasets = {key: item for key, item in file[name].items() if isinstance(item, h5py.Dataset)}
        found = match_columns(list(datasets), columns, place)
        matches = [each for each in found if _is_column(each, datasets, found[0])]
        shapes = {datasets[match.heading].shape for match in matches}
        if len(shapes) > 1 or len(shape := shapes.pop()) != 1:
            raise InputError(f"{place}: its columns should be lists of equal length.")
        if shape[0] > max_rows:
            raise InputError(f"{place} has more than the limit of {max_rows} rows; split it.")
        table = {
            match.column.name: _read_column(datasets[match.heading], match, which, place)
            for match in matches
        }
    rows = pd.DataFrame(table)
    return rows.set_axis(rows.index + 1)


def _is_column(match: Match, datasets: dict[str, h5py.Dataset], first: Match) -> bool:
    """A further dataset is a channel only if it has a number for each row."""
    if match.column.kind != "channel":
        return True
    dataset = datasets[match.heading]
    return dataset.dtype.kind in "fiub" and dataset.shape == datasets[first.heading].shape


def _read_column(dataset: h5py.Dataset, match: Match, which: slice, place: str) -> pd.Series:
    column, unit = match.column, dataset.attrs.get("units")
    unit = unit.decode(errors="replace") if isinstance(unit, bytes) else unit
    scales = UNITS.get(column.unit)
    if scales and scales.get("".join(words(str(unit or match.unit)))) != match.scale:
        raise InputError(f"{place}: the name {match.heading} and its unit {unit!r} disagree.")
    try:
        if column.kind not in ("text", "choice"):
            return cells.check_numbers(dataset[which].astype(float), match)
        texts = dataset.asstr(errors="replace")[which]
        return cells.choose(texts, column) if column.choices else pd.Series(texts, dtype="str")
    except cells.CellError as error:
        raise InputError(f"{place}, row {error.index + 1}: {match.heading} {error}.") from None
    except (OSError, TypeError, ValueError):
        raise InputError(f"{place}: {match.heading} is damaged or of the wrong type.") from None
