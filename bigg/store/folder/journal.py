"""A run's documents as lines of text, `CRC-32 length name JSON`, only ever appended to."""

import atexit
import io
import json
import logging
import os
import threading
import zlib
from collections import deque
from collections.abc import Container, Iterator, Mapping
from pathlib import Path
from typing import Any

from bigg.core.streamfile import sync_folder, write_at
from bigg.store.locks import lock
from bigg.store.runs import Document

JOURNAL = "journal.txt"
LOCK = "writing.lock"
RETRY_S = 1.0

log = logging.getLogger(__name__)
_reported: set[tuple[Path, int]] = set()


def _plain(value: Any) -> Any:
    """Return what JSON can hold of a value that it cannot."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key if isinstance(key, str) else str(key): each for key, each in value.items()}
    return list(value) if isinstance(value, set | frozenset) else str(value)


def _encode(name: str, doc: Mapping[str, Any]) -> bytes:
    text = json.dumps(doc, separators=(",", ":"), default=_plain, skipkeys=True)
    record = f"{name} {text}".encode()
    return b"%08x %d %s\n" % (zlib.crc32(record), len(record), record)


def read_journal(path: Path, skip: Container[str] = ()) -> Iterator[Document]:
    """Yield the whole records not named in `skip`. Damage, unlike a torn tail, is reported."""
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                return
            *seal, record = line.rstrip(b"\r\n").split(b" ", 2)
            if seal == [b"%08x" % zlib.crc32(record), b"%d" % len(record)]:
                name, _, text = record.decode().partition(" ")
                if name not in skip:
                    yield name, json.loads(text)
            elif (path, number) not in _reported:
                _reported.add((path, number))
                log.warning(
                    "line %d of %s is damaged, and its document is left out; "
                    "restore the file from a backup if you have one",
                    number,
                    path,
                )


class Journal:
    """Writes one run's journal, and holds the run's lock until all of it is on the disk.

    `append` hands a record to the operating system, which outlives a kill. A thread syncs it, which
    outlives a power cut. What the disk refuses waits in memory, and `problem` says why.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self.problem: str | None = None
        self._run_lock = lock(folder / LOCK)
        self._file: io.FileIO | None = None
        self._size = 0
        self._waiting: deque[bytes] = deque()
        self._mutex = threading.Lock()
        self._is_synced = True
        self._is_ending = False
        self.closed = threading.Event()
        threading.Thread(target=self._keep_synced, name="journal", daemon=True).start()
        atexit.register(self._last_try)

    def append(self, name: str, doc: Mapping[str, Any]) -> None:
        record = _encode(name, doc)
        with self._mutex:
            self._waiting.append(record)
            self._write()

    def close(self) -> None:
        """Sync and unlock now or, if the disk refuses, as soon as it can be done."""
        self._is_ending = True
        self._sync()

    def _keep_synced(self) -> None:
        while not self.closed.wait(RETRY_S):
            self._sync()

    def _write(self) -> None:
        try:
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                if not self._run_lock.is_locked:
                    self._run_lock.acquire()
                self._file = io.FileIO(self.path, "x")
            while self._waiting:
                write_at(self._file, self._size, self._waiting[0])  # Over any torn attempt.
                self._size += len(self._waiting.popleft())
                self._is_synced = False
            self.problem = None
        except OSError as error:
            self._complain(error)

    def _sync(self) -> None:
        with self._mutex:
            if self.closed.is_set():
                return
            if self._waiting:
                self._write()
            if self._file is None:
                return
            is_last = self._is_ending and not self._waiting
            if self._is_synced and not is_last:
                return
            self._is_synced = True
            descriptor = os.dup(self._file.fileno())
        try:  # Outside the mutex: a slow disk must not hold up `append`.
            os.fsync(descriptor)
            sync_folder(self.path.parent)
            sync_folder(self.path.parent.parent)
        except OSError as error:
            self._is_synced = False
            self._complain(error)
            return
        finally:
            os.close(descriptor)
        with self._mutex:
            if not self._waiting:
                self.problem = None
            if is_last:
                self._file.close()
                self._run_lock.release()
                self.closed.set()
                atexit.unregister(self._last_try)

    def _last_try(self) -> None:
        self._sync()
        if self._waiting:
            log.error("the last %d documents are lost: %s", len(self._waiting), self.problem)

    def _complain(self, error: OSError) -> None:
        self.problem = f"cannot write {self.path}: {error.strerror or error}"
