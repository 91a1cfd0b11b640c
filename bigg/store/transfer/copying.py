"""Copying whole runs, with their own uids, from any store to a folder or to another store."""

import shutil
import uuid
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from heapq import merge
from pathlib import Path
from typing import Any

from bigg.core.errors import BiggError, InputError
from bigg.core.streamfile import StreamWriter
from bigg.store import damage
from bigg.store.catalog.client import read_records
from bigg.store.folder import journal, lines
from bigg.store.folder.notes import add_notes
from bigg.store.folder.record import FolderRecord
from bigg.store.runs import Damage, Document, Record, Run, file_columns, has_foreign_data
from bigg.store.store import Store


def copy_to_folder(record: Record, runs: Path) -> None:
    """Make a run's folder in `runs`. It appears whole or not at all. Raises `OSError`."""
    name = record.folder.name if isinstance(record, FolderRecord) else record.start["uid"]
    draft = runs / f".{name}"
    shutil.rmtree(draft, ignore_errors=True)
    try:
        draft.mkdir(parents=True)
        if isinstance(record, FolderRecord):
            for path in record.folder.iterdir():
                if path.is_file() and path.suffix != ".lock":
                    shutil.copyfile(path, draft / path.name)
        else:
            _download(record, draft)
        add_notes(draft, record.notes)
        for path in draft.glob("*.lock"):
            path.unlink()
        draft.rename(runs / name)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def copy_to_store(runs: Sequence[Run], store: Store) -> int:
    """Add runs to a store, and return how many were new. One that it holds gains only notes."""
    store.writer(real_time=False, catalog=False)  # Says if the store cannot be written.
    held = {record.start["uid"]: record for record in store.records()}
    records = [record for run in runs for record in run.records]
    new = [record for record in records if record.start["uid"] not in held]
    for record in records:
        if (ours := held.get(record.start["uid"])) and _sizes(ours) != _sizes(record):
            raise InputError(
                f"The store {store.location} holds run {record.start['uid'][:8]} already, with "
                "more or fewer rows; `bigg runs --check` tells if that one is damaged. "
                "Import into another store."
            )
    folders = (record.folder for record in new if isinstance(record, FolderRecord))
    store.check_space(sum(path.stat().st_size for folder in folders for path in folder.iterdir()))
    try:
        for record in new:
            copy_to_folder(record, store.streams_root)
    except OSError as error:
        raise BiggError(f"Copying to {store.root} failed: {error.strerror or error}.") from None
    for record in records:
        if (ours := held.get(record.start["uid"])) and set(record.notes) - set(ours.notes):
            store.add_notes(ours, record.notes)
    if store.url:
        store.records()  # Uploads from the spool.
        served = {record.start["uid"] for record in read_records(store.url) if record.stop}
        if late := [record.start["uid"][:8] for record in new if record.start["uid"] not in served]:
            raise BiggError(
                f"The server has not taken run {', '.join(late)}. It waits in {store.root}, "
                "and each command on this computer tries again."
            )
    return sum(any(record in new for record in run.records) for run in runs)


def _sizes(record: Record) -> dict[str, int]:
    return {
        name: record.count_events(name) + record.count_rows(name) for name in record.descriptors
    }


def _download(record: Record, folder: Path) -> None:
    """Write a server's run as its writer did. The documents that name rows are derived later."""
    if has_foreign_data(record):
        raise InputError(
            f"Run {record.start['uid'][:8]} has a detector whose files the server does not hold; "
            "leave that run out."
        )
    text = b"".join(lines.encode(name, doc) for name, doc in _documents(record))
    for name in (journal.JOURNAL, journal.COPY):
        (folder / name).write_bytes(text)
    found: list[Damage] = []
    for stream, (descriptor, *_) in record.descriptors.items():
        with ExitStack() as stack:
            writer = None
            for block in record.sound_blocks(stream, found) if file_columns(descriptor) else ():
                writer = writer or stack.enter_context(
                    closing(StreamWriter(folder, stream, block.dtype, sync_s=None))
                )
                writer.append(block)
                if writer.problem:
                    raise OSError(writer.problem)
    if found:  # New checksums would vouch for the damage.
        raise BiggError(damage.in_words(found))


def _documents(record: Record) -> Iterator[Document]:
    yield "stored", {"time": record.stored_s}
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
