"""A run's journal and its logbook. Each is only ever appended to, and has a copy."""

import atexit
import io
import logging
import os
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bigg.core.errors import InputError
from bigg.core.logbook import Note
from bigg.core.outputs import sync
from bigg.core.streamfile.writer import write_at
from bigg.store.folder import lines
from bigg.store.locks import lock
from bigg.store.runs import Damage, Document

JOURNAL = "journal.txt"
COPY = "documents.copy"
LOCK = "writing.lock"
NOTES = "notes.txt"
NOTES_COPY = "notes.copy"
NOTES_LOCK = "notes.lock"
RETRY_S = 1.0
_PATIENCE_S = 2.0  # A disk that hangs must not keep the engine from stopping the drive.

log = logging.getLogger(__name__)


class Journal:
    """Writes one run's journal, and holds the run's lock until all of it is on the disk.

    `append` hands a record to the operating system, which outlives a kill. A thread syncs it, which
    outlives a power cut. What the disk refuses waits in memory, and `problem` says why.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL
        self.problem: str | None = None
        self._run_lock = lock(folder / LOCK)
        self._files: dict[str, io.FileIO] = {}
        self._sizes = {JOURNAL: 0, COPY: 0}
        self._waiting: deque[tuple[str, bytes]] = deque()  # Each line, and the name of its file.
        self._mutex = threading.Lock()
        self._is_synced = True
        self._is_ending = False
        self.closed = threading.Event()
        threading.Thread(target=self._keep_synced, name="journal", daemon=True).start()
        atexit.register(self._last_try)

    def append(self, name: str, doc: Mapping[str, Any], *, is_copied: bool = True) -> None:
        line = lines.encode(name, doc)
        with self._mutex:
            self._waiting.append((JOURNAL, line))
            if is_copied:
                self._waiting.append((COPY, line))
            self._write()

    def secure(self) -> None:
        """Return once all that was appended outlives a power cut, or the disk has had its time."""
        thread = threading.Thread(target=self._sync, name="journal", daemon=True)
        thread.start()
        thread.join(_PATIENCE_S)

    def close(self) -> None:
        """Sync and unlock now or, if the disk refuses, as soon as it can be done."""
        self._is_ending = True
        self._sync()

    def _keep_synced(self) -> None:
        while not self.closed.wait(RETRY_S):
            if self._waiting or self._is_ending or not self._is_synced:
                self._sync()

    def _write(self) -> None:
        try:
            if not self._run_lock.is_locked:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._run_lock.acquire()
            while self._waiting:
                name, line = self._waiting[0]
                if name not in self._files:
                    self._files[name] = io.FileIO(self.path.with_name(name), "x")
                write_at(self._files[name], self._sizes[name], line)  # Over any torn attempt.
                self._sizes[name] += len(line)
                self._waiting.popleft()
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
            if not self._files:
                return
            is_last = self._is_ending and not self._waiting
            self._is_synced = True
            descriptors = [os.dup(file.fileno()) for file in self._files.values()]
        try:  # Outside the mutex: a slow disk must not hold up `append`.
            for descriptor in descriptors:
                os.fsync(descriptor)
            sync(self.path.parent)
            sync(self.path.parent.parent)
        except OSError as error:
            self._is_synced = False
            self._complain(error)
            return
        finally:
            for descriptor in descriptors:
                os.close(descriptor)
        with self._mutex:
            if not self._waiting:
                self.problem = None
            if is_last and not self.closed.is_set():
                for file in self._files.values():
                    file.close()
                self._run_lock.release()
                self.closed.set()
                atexit.unregister(self._last_try)

    def _last_try(self) -> None:
        self._sync()
        if lost := sum(name == JOURNAL for name, _ in self._waiting):
            log.error("the last %d documents are lost: %s", lost, self.problem)

    def _complain(self, error: OSError) -> None:
        self.problem = f"cannot write {self.path}: {error.strerror or error}"


def write_journal(folder: Path, stored_s: float, documents: Iterable[Document]) -> None:
    """Write a complete run's journal at once. Documents that name rows are derived when read."""
    stored = ("stored", {"time": stored_s})
    text = b"".join(lines.encode(name, doc) for name, doc in (stored, *documents))
    for name in (JOURNAL, COPY):
        (folder / name).write_bytes(text)


def read_notes(folder: Path) -> tuple[list[Note], list[Damage]]:
    records, damage = lines.read_both(folder / NOTES, folder / NOTES_COPY)
    return [Note.of(lines.decode(record)[1]) for record in records], damage


def add_notes(folder: Path, notes: Iterable[Note]) -> None:
    """Append those notes that the folder lacks, and see them onto the disk."""
    try:
        with lock(folder / NOTES_LOCK):
            held = {note.id for note in read_notes(folder)[0]}
            data = b"".join(lines.encode("note", vars(x)) for x in notes if x.id not in held)
            for name in (NOTES, NOTES_COPY) if data else ():
                with (folder / name).open("ab") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            sync(folder)
    except OSError as error:
        raise InputError(
            f"cannot write a note to {folder}: {error.strerror}; check the store's permissions"
        ) from None
