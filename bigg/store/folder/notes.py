"""A run's logbook on the disk, as lines like the journal's, and likewise kept twice."""

import os
from collections.abc import Iterable
from pathlib import Path

from bigg.core.errors import InputError
from bigg.core.logbook import Note
from bigg.core.outputs import sync
from bigg.store.folder import lines
from bigg.store.locks import lock
from bigg.store.runs import Damage

NOTES = "notes.txt"
COPY = "notes.copy"
LOCK = "notes.lock"


def read_notes(folder: Path) -> tuple[list[Note], list[Damage]]:
    records, damage = lines.read_both(folder / NOTES, folder / COPY)
    return [Note.of(lines.decode(record)[1]) for record in records], damage


def add_notes(folder: Path, notes: Iterable[Note]) -> None:
    """Append those notes that the folder lacks, and see them onto the disk."""
    try:
        with lock(folder / LOCK):
            held = {note.id for note in read_notes(folder)[0]}
            data = b"".join(lines.encode("note", vars(x)) for x in notes if x.id not in held)
            for name in (NOTES, COPY) if data else ():
                with (folder / name).open("ab") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            sync(folder)
    except OSError as error:
        raise InputError(
            f"cannot write a note to {folder}: {error.strerror}; check the store's permissions"
        ) from None
