"""Append-only `.npy` files that stay whole through a kill, a power cut and a full disk.

Rows are written first, and only then counted in the header. Whatever lies beyond the count is a
torn tail, which every reader ignores, `numpy.load` included.
"""

import io
import os
import struct
import threading
from collections import deque
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.lib import format as npy

from bigg.core.errors import InputError

MIMETYPE = "application/x-bigg-stream"
SPOOL_BYTES = 256 * 2**20  # Four hours of the bursts of real voltmeters.


def stream_path(folder: Path | str, name: str) -> Path:
    """Return the file of the stream `name`."""
    return Path(folder) / f"{name}.npy"


def sync_folder(folder: Path) -> None:
    """Make the names in `folder` survive a power cut. Windows has no such call."""
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_at(file: io.FileIO, offset: int, data: bytes | memoryview) -> None:
    """Write all of `data`, which one unbuffered write need not do."""
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


# The count comes first, at a fixed width: updating it touches one disk sector.
_OPENING = "{'shape': ("
_COUNT_AT = npy.MAGIC_LEN + 2 + len(_OPENING)


def _header(dtype: np.dtype) -> bytes:
    descr = npy.dtype_to_descr(dtype)
    text = f"{_OPENING}{0:20d},), 'fortran_order': False, 'descr': {descr!r}}}"
    text += " " * (-(npy.MAGIC_LEN + 3 + len(text)) % npy.ARRAY_ALIGN) + "\n"
    return npy.magic(1, 0) + struct.pack("<H", len(text)) + text.encode("ascii")


def _layout(file: BinaryIO) -> tuple[np.dtype, int, int] | None:
    """Return the dtype, offset and number of the rows; None if the header is unfinished."""
    size = os.fstat(file.fileno()).st_size
    lead = file.read(npy.MAGIC_LEN + 2)
    if size < npy.MAGIC_LEN + 2 or not any(lead):
        return None
    try:
        if not lead.startswith(npy.magic(1, 0)):
            raise ValueError
        if size < len(lead) + struct.unpack("<H", lead[-2:])[0]:
            return None
        file.seek(npy.MAGIC_LEN)
        (count,), _, dtype = npy.read_array_header_1_0(file)
    except Exception:  # numpy's parser lets several kinds through.
        raise InputError(f"{file.name} is damaged; restore it from a backup") from None
    offset = file.tell()
    return dtype, offset, min(count, (os.fstat(file.fileno()).st_size - offset) // dtype.itemsize)


def count_rows(folder: Path | str, name: str) -> int:
    """Return how many whole rows a stream has; 0 if it has no file."""
    try:
        with stream_path(folder, name).open("rb") as file:
            layout = _layout(file)
    except FileNotFoundError:
        return 0
    return layout[2] if layout else 0


def map_rows(folder: Path | str, name: str, dtype: np.dtype) -> np.ndarray:
    """Return a stream's whole rows as a read-only view of its file, with the file's own dtype.

    `dtype` is that of the empty array returned for a stream that has no file yet.
    """
    try:
        with stream_path(folder, name).open("rb") as file:
            stored, offset, count = _layout(file) or (dtype, 0, 0)
            if count == 0:
                return np.empty(0, stored)
            return np.asarray(np.memmap(file, stored, "r", offset, (count,)))
    except FileNotFoundError:
        return np.empty(0, dtype)


def read_rows(
    folder: Path | str, name: str, dtype: np.dtype, which: slice = slice(None)
) -> np.ndarray:
    """Return a copy of some of a stream's whole rows, touching only those. Safe while it grows."""
    mapped = map_rows(folder, name, dtype)
    wanted = range(len(mapped))[which]
    if wanted.step != 1 or not wanted:
        return mapped[which].copy()
    # A plain read, since mapped pages would count as memory a second time.
    with stream_path(folder, name).open("rb") as file:
        _layout(file)
        return np.fromfile(file, mapped.dtype, len(wanted), offset=wanted.start * mapped.itemsize)


class StreamWriter:
    """Appends rows to one stream, after any that its file already has.

    Without `sync_s`, `append` hands its rows to the operating system, which outlives a kill. With
    it, a thread writes and syncs them that often, and `append` never waits for the disk.

    No method raises for the disk's sake. Rows that cannot be written wait in memory, and `problem`
    says why. Once `SPOOL_BYTES` wait, further rows are `dropped`, and counted.
    """

    def __init__(
        self, folder: Path | str, name: str, dtype: np.dtype, *, sync_s: float | None
    ) -> None:
        self.path = stream_path(folder, name)
        self.dtype = np.dtype(dtype)
        self.problem: str | None = None
        self.dropped = 0
        self._sync_s = sync_s
        self._file: io.FileIO | None = None
        self._offset = self._rows = 0
        self._spool: deque[bytes] = deque()
        self._spooled_bytes = 0
        self._spool_lock = threading.Lock()
        self._disk_lock = threading.Lock()
        self._closed = threading.Event()
        self.flush()
        if sync_s is not None:
            threading.Thread(target=self._keep_synced, name=f"{name} writer", daemon=True).start()

    def append(self, rows: np.ndarray) -> None:
        """Add a structured array of rows. The caller may reuse the array at once."""
        if rows.dtype != self.dtype:
            raise TypeError(f"{self.path.name} holds {self.dtype}, not {rows.dtype}")
        if self._closed.is_set():
            raise ValueError(f"{self.path.name} is closed")
        if rows.size == 0:
            return
        data = np.ascontiguousarray(rows).reshape(-1).view("u1").data
        if self._sync_s is None:
            self.flush()
            with self._disk_lock:
                if self.problem is None and self._commit(data):
                    return
        with self._spool_lock:
            if self._spooled_bytes + len(data) > SPOOL_BYTES:
                self.dropped += rows.size
                self.problem = self.problem or f"the disk of {self.path} does not keep up"
            else:
                self._spool.append(bytes(data))
                self._spooled_bytes += len(data)

    def flush(self) -> int:
        """Write what waits, if the disk takes it, and return the number of rows in the file."""
        with self._disk_lock:
            if self._closed.is_set() or not (self._spool or self.problem or self._file is None):
                return self._rows
            with self._spool_lock:
                waiting = list(self._spool)
            if self._commit(*waiting):
                with self._spool_lock:
                    for _ in waiting:
                        self._spooled_bytes -= len(self._spool.popleft())
            return self._rows

    def close(self) -> None:
        """Flush and let go of the file. `problem` then tells of any rows that were lost."""
        self.flush()
        with self._disk_lock:
            self._closed.set()
            if self._file is not None:
                self._file.close()
            self.dropped += self._spooled_bytes // self.dtype.itemsize
            self._spool.clear()
            self._spooled_bytes = 0
            if self.dropped:
                self.problem = f"{self.dropped} rows could not be written to {self.path}"

    def _keep_synced(self) -> None:
        while not self._closed.wait(self._sync_s):
            self.flush()

    def _commit(self, *blocks: bytes | memoryview) -> bool:
        """Write blocks of rows, then count them. On failure the file's rows are as they were."""
        try:
            file = self._file = self._file or self._open()
            rows = self._rows
            for block in blocks:
                write_at(file, self._offset + rows * self.dtype.itemsize, block)
                rows += len(block) // self.dtype.itemsize
            self._sync(file)
            write_at(file, _COUNT_AT, b"%20d" % rows)
            self._sync(file)
        except OSError as error:
            self.problem = f"cannot write {self.path}: {error.strerror or error}"
            return False
        self._rows, self.problem = rows, None
        return True

    def _sync(self, file: io.FileIO) -> None:
        if self._sync_s is not None:
            os.fsync(file.fileno())

    def _open(self) -> io.FileIO:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.touch()
        with self.path.open("rb") as existing:
            layout = _layout(existing)
        if layout and layout[0] != self.dtype:
            raise TypeError(f"{self.path} holds {layout[0]}, not {self.dtype}")
        file = io.FileIO(self.path, "r+")
        try:
            if layout:
                _, self._offset, self._rows = layout
            else:
                header = _header(self.dtype)
                write_at(file, 0, header)
                self._offset = len(header)
            if self._sync_s is not None:
                sync_folder(self.path.parent)
                sync_folder(self.path.parent.parent)
        except OSError:
            file.close()
            raise
        return file
