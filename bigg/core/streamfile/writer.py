"""Appending to a stream's files."""

import io
import os
import threading
from collections import deque
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from bigg.core.outputs import sync
from bigg.core.streamfile import layout
from bigg.core.streamfile.reader import StreamFile

SPOOL_BYTES = 256 * 2**20  # Four hours of the bursts of real voltmeters.


def write_at(file: io.FileIO, offset: int, data: bytes | memoryview) -> None:
    """Write all of `data`, which one unbuffered write need not do."""
    file.seek(offset)
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]


class StreamWriter:
    """Appends rows to one stream, after any that its file already has.

    Without `sync_s`, `append` hands its rows to the operating system, which outlives a kill, once
    `batch_bytes` have gathered. With it, a thread writes and syncs them that often, and `append`
    never waits for the disk.

    No method raises for the disk's sake. Rows that cannot be written wait in memory, and `problem`
    says why. Once `SPOOL_BYTES` wait, further rows are `dropped`, and counted.
    """

    def __init__(
        self,
        folder: Path | str,
        name: str,
        dtype: np.dtype,
        *,
        sync_s: float | None,
        batch_bytes: int = 0,
    ) -> None:
        self.path = layout.stream_path(folder, name)
        self.dtype = np.dtype(dtype)
        self.problem: str | None = None
        self.dropped = 0
        self._sync_s, self._batch_bytes = sync_s, batch_bytes
        self._files: tuple[io.FileIO, io.FileIO] | None = None  # The rows and their checksums.
        self._offset = self._rows = self._checksums_size = 0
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
        if self._sync_s is None and self._spooled_bytes + len(data) >= self._batch_bytes:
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
            if self._closed.is_set() or not (self._spool or self.problem or self._files is None):
                return self._rows
            with self._spool_lock:
                waiting = list(self._spool)
            if self._commit(b"".join(waiting)):
                with self._spool_lock:
                    for _ in waiting:
                        self._spooled_bytes -= len(self._spool.popleft())
            return self._rows

    def close(self) -> None:
        """Flush and let go of the file. `problem` then tells of any rows that were lost."""
        self.flush()
        with self._disk_lock:
            self._closed.set()
            for file in self._files or ():
                with file, suppress(OSError):  # Only the count can still be on its way.
                    self._sync(file)
            self.dropped += self._spooled_bytes // self.dtype.itemsize
            self._spool.clear()
            self._spooled_bytes = 0
            if self.dropped:
                self.problem = f"{self.dropped} rows could not be written to {self.path}"

    def _keep_synced(self) -> None:
        while not self._closed.wait(self._sync_s):
            self.flush()

    def _commit(self, data: bytes | memoryview) -> bool:
        """Write rows, their checksums and their count. On failure the stream is as it was."""
        size = self.dtype.itemsize
        try:
            file, checksums = self._files = self._files or self._open()
            rows, entries = self._rows + len(data) // size, layout.entries(data, self._rows, size)
            write_at(file, self._offset + self._rows * size, data)
            self._sync(file)
            write_at(checksums, self._checksums_size, entries)
            self._sync(checksums)
            write_at(file, layout.COUNT_AT, layout.COUNT_FORMAT % rows)
        except OSError as error:
            self.problem = f"cannot write {self.path}: {error.strerror or error}"
            if self._files:
                with suppress(OSError):
                    self._files[1].truncate(self._checksums_size)
            return False
        self._rows, self.problem = rows, None
        self._checksums_size += len(entries)
        return True

    def _sync(self, file: io.FileIO) -> None:
        if self._sync_s is not None:
            os.fsync(file.fileno())

    def _open(self) -> tuple[io.FileIO, io.FileIO]:
        folder, header = self.path.parent, layout.empty_header(self.dtype)
        folder.mkdir(parents=True, exist_ok=True)
        found = StreamFile(folder, self.path.stem)
        if found.dtype.names and found.dtype != self.dtype:
            raise TypeError(f"{self.path} holds {found.dtype}, not {self.dtype}")
        with ExitStack() as stack:
            for path in (found.path, found.checksums_path):
                path.touch()
            file = stack.enter_context(io.FileIO(found.path, "r+"))
            checksums = stack.enter_context(io.FileIO(found.checksums_path, "r+"))
            if not found.has_header:
                write_at(file, 0, header)
            if not found.has_checksums:
                write_at(checksums, 0, layout.with_crc(header))
            end = checksums.seek(0, os.SEEK_END)
            torn = (end - layout.first_entry_at(len(header))) % layout.ENTRY.itemsize
            self._offset, self._rows, self._checksums_size = len(header), found.rows, end - torn
            if self._sync_s is not None:
                sync(folder)
                sync(folder.parent)
            stack.pop_all()
        return file, checksums
