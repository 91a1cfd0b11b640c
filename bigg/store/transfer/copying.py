"""Copying whole runs, with their own uids, from any store to a folder or to another store."""

import shutil
import uuid
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from heapq import merge
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core.errors import BiggError, InputError
from bigg.core.outputs import draft_of
from bigg.core.streamfile.writer import StreamWriter
from bigg.store import damage
from bigg.store.catalog.client import read_records
from bigg.store.folder.journal import NOTES_LOCK, add_notes, write_journal
from bigg.store.folder.record import FolderRecord
from bigg.store.runs import Damage, Document, Run, RunRecord
from bigg.store.store import Store


def copy_to_folder(record: RunRecord, runs: Path) -> None:
    """Make a run's folder in `runs`. It appears whole or not at all. Raises `OSError`."""
    name = record.folder.name if isinstance(record, FolderRecord) else record.uid
    with draft_of(runs / name) as draft:
        draft.mkdir()
        if isinstance(record, FolderRecord):
            for path in record.folder.iterdir():
                if path.is_file() and path.suffix != ".lock" and not path.name.startswith("."):
                    shutil.copyfile(path, draft / path.name)
        else:
            _download(record, draft)
        add_notes(draft, record.notes)
        (draft / NOTES_LOCK).unlink(missing_ok=True)


def copy_to_store(runs: Sequence[Run], store: Store) -> int:
    """Add runs to a store, and return how many were new. One that it holds gains only notes."""
    store.prepare()
    held = {record.uid: record for record in store.records()}
    records = [record for run in runs for record in run.records]
    new = [record for record in records if record.uid not in held]
    for record in records:
        if (ours := held.get(record.uid)) and ours.sizes() != record.sizes():
            raise InputError(
                f"The store {store.location} holds run {record.uid[:8]} already, with "
                "more or fewer rows; `bigg runs --check` tells if that one is damaged. "
                "Import into another store."
            )
    store.check_space(bytes_on_disk(new))
    try:
        for record in new:
            copy_to_folder(record, store.streams_root)
    except OSError as error:
        raise BiggError(f"Copying to {store.root} failed: {error.strerror or error}.") from None
    for record in records:
        if (ours := held.get(record.uid)) and set(record.notes) - set(ours.notes):
            store.add_notes(ours, record.notes)
    if store.url:
        store.records()  # Uploads from the spool.
        served = {record.uid for record in read_records(store.url) if record.stop}
        if late := [record.uid[:8] for record in new if record.uid not in served]:
            raise BiggError(
                f"The server has not taken run {', '.join(late)}. It waits in {store.root}, "
                "and each command on this computer tries again."
            )
    return sum(any(record in new for record in run.records) for run in runs)


def bytes_on_disk(records: Sequence[RunRecord]) -> int:
    folders = (record.folder for record in records if isinstance(record, FolderRecord))
    return sum(path.stat().st_size for folder in folders for path in folder.iterdir())


def _download(record: RunRecord, folder: Path) -> None:
    """Write a server's run as its writer did."""
    if record.has_foreign_data():
        raise InputError(
            f"Run {record.uid[:8]} has a detector whose files the server does not hold; "
            "leave that run out."
        )
    write_journal(folder, record.stored_s, _documents(record))
    found: list[Damage] = []
    for stream in record.file_streams():
        write_stream(folder, stream, record.sound_blocks(stream, found))
    if found:  # New checksums would vouch for the damage.
        raise BiggError(damage.in_words(found))


def _documents(record: RunRecord) -> Iterator[Document]:
    yield "start", record.start
    streams = []
    for stream, descriptors in record.descriptors.items():
        yield from (("descriptor", each) for each in descriptors)
        changes_s = [each["time"] for each in descriptors[1:]]
        events: list[dict[str, Any]] = []
        for event in record.event_documents(stream):
            descriptor = descriptors[bisect_right(changes_s, event["time"])]["uid"]
            uid = str(uuid.uuid5(uuid.NAMESPACE_OID, f"{descriptor}/{event['seq_num']}"))
            events.append(event | {"uid": uid, "descriptor": descriptor, "filled": {}})
        streams.append(events)
    yield from (("event", each) for each in merge(*streams, key=lambda event: event["time"]))
    assert record.stop
    yield "stop", record.stop


def write_stream(folder: Path, stream: str, blocks: Iterable[np.ndarray]) -> np.dtype | None:
    """Write a stream's files if it has rows, and return their type. Raises `OSError`."""
    blocks = iter(blocks)
    if (first := next(blocks, None)) is None:
        return None
    with closing(StreamWriter(folder, stream, first.dtype, sync_s=None)) as writer:
        for block in chain([first], blocks):
            writer.append(block)
            if writer.problem:
                raise OSError(writer.problem)
    return first.dtype
