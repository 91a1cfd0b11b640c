"""Reading a stream's rows, with or without a look at their checksums. Safe while it grows."""

from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from zlib_ng.zlib_ng import crc32

from bigg.core.errors import InputError
from bigg.core.streamfile import layout
from bigg.core.streamfile.layout import ENTRY, Header


class CheckedRows(NamedTuple):
    """Rows as they lie on the disk, and two masks over them."""

    rows: np.ndarray
    is_damaged: np.ndarray
    is_unverified: np.ndarray
    """No checksum is left for the row."""

    def blanked(self) -> np.ndarray:
        """Return the rows, the damaged ones changed in place to NaN, or else to 0."""
        for name in self.rows.dtype.names or () if self.is_damaged.any() else ():
            self.rows[name][self.is_damaged] = np.nan if self.rows[name].dtype.kind == "f" else 0
        return self.rows


class StreamFile:
    """A stream as it is at this moment. Either of its two headers is enough to read it."""

    def __init__(self, folder: Path | str, name: str) -> None:
        self.path = layout.stream_path(folder, name)
        self.checksums_path = self.path.with_suffix(".crc")
        # In the reverse order of writing, so that each count covers the one before.
        header, is_broken = _header(self.path, is_copy=False)
        copy, _ = _header(self.checksums_path, is_copy=True)
        if is_broken and not copy:
            raise InputError(f"{self.path} is damaged; restore it from a backup")
        if header and copy and header.dtype != copy.dtype:
            header = None
        self.has_header, self.has_checksums = header is not None, copy is not None
        self.dtype, self.offset, _ = header or copy or Header(np.dtype([]), 0, 0)
        self.counted = header.rows if header else 0
        """The number of rows by the header."""
        self._entries = self._map_entries(copy or header)
        self.summed = self._last_stop()
        """The number of rows by the checksums."""
        room = max(_size(self.path) - self.offset, 0)
        self.present = room // self.dtype.itemsize if self.dtype.itemsize else 0
        """The number of rows that the file has room for."""
        self.rows = min(max(self.counted, self.summed), self.present)
        """The number of whole rows; 0 if it has no file."""

    def has_own_header(self) -> bool:
        """Return whether the header is byte for byte what a writer makes, but for its count."""
        ours = bytearray(layout.empty_header(self.dtype))
        count = layout.COUNT_FORMAT % self.counted
        ours[layout.COUNT_AT : layout.COUNT_AT + len(count)] = count
        with self.path.open("rb") as file:
            return file.read(len(ours)) == ours

    def map(self) -> np.ndarray:
        """Return the rows as a read-only view of the file, unchecked."""
        if not self.rows:
            return np.empty(0, self.dtype)
        return np.asarray(np.memmap(self.path, self.dtype, "r", self.offset, (self.rows,)))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return a copy of some rows, unchecked. Mapped pages would count as memory twice."""
        offset = self.offset + start * self.dtype.itemsize
        return np.fromfile(self.path, self.dtype, min(stop, self.rows) - start, offset=offset)

    def check(self, start: int, stop: int) -> CheckedRows:
        """Return a copy of some rows, and which of them fail their checksums or have none."""
        table = self._entries
        wanted = (table["stop"] > start) & (table["start"] < stop) & (table["stop"] <= self.rows)
        pieces = sorted(layout.pieces(table[wanted]))
        first = min(start, pieces[0][0]) if pieces else start
        rows = self.read(first, max([stop, *map(itemgetter(1), pieces)]))
        data, size, end = rows.view("u1").data, self.dtype.itemsize, 0
        is_damaged, is_unverified = np.zeros((2, len(rows)), bool)
        for low, high, crc in pieces:
            low, high = low - first, high - first
            if low > end:
                is_unverified[end:low] = True
            if high > end:
                end = high
            if crc32(data[low * size : high * size]) != crc:
                is_damaged[low:high] = True
        is_unverified[end:] = True
        asked = slice(start - first, stop - first)
        return CheckedRows(rows[asked], is_damaged[asked], is_unverified[asked])

    def _map_entries(self, header: Header | None) -> np.ndarray:
        offset = layout.first_entry_at(header.size) if header else 0
        count = (_size(self.checksums_path) - offset) // ENTRY.itemsize
        if header is None or count <= 0:
            return np.empty(0, ENTRY)
        return np.asarray(np.memmap(self.checksums_path, ENTRY, "r", offset, (count,)))

    def _last_stop(self) -> int:
        for index in reversed(range(len(self._entries))):
            for _, stop, _ in layout.pieces(self._entries[index : index + 1]):
                return stop
        return 0


def _header(path: Path, is_copy: bool) -> tuple[Header | None, bool]:
    """Return a file's header, if it has a sound one, and whether it has an unsound one."""
    try:
        with path.open("rb") as file:
            return layout.read_header(file, is_copy=is_copy), False
    except FileNotFoundError:
        return None, False
    except ValueError:
        return None, True


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def map_rows(folder: Path | str, name: str, dtype: np.dtype) -> np.ndarray:
    """Return a stream's whole rows as a read-only view of its file, unchecked.

    `dtype` is that of the empty array returned for a stream that has no file yet.
    """
    file = StreamFile(folder, name)
    return file.map() if file.dtype.names else np.empty(0, dtype)
