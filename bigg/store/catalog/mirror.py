"""Brings one run in a Tiled catalog up to its folder, in the layout of bluesky's `TiledWriter`.

Each step first looks at what the catalog holds, so it can be cut short and repeated at any point.
`TiledWriter` cannot take up a run halfway, and spends memory on every row of a stream file.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from bluesky_tiled_plugins import TiledWriter
from bluesky_tiled_plugins.utils import truncate_json_overflow
from tiled.client.container import Container
from tiled.structures.array import ArrayStructure, BuiltinDtype
from tiled.structures.core import Spec, StructureFamily
from tiled.structures.data_source import Asset, DataSource, Management
from tiled.utils import ensure_uri

from bigg.core.errors import InputError
from bigg.core.streamfile.layout import MIMETYPE, stream_path
from bigg.core.streamfile.reader import StreamFile
from bigg.devices.runtime.flyer import names_stream_file
from bigg.store.catalog.client import note_entries, update_metadata
from bigg.store.folder.record import FolderRecord
from bigg.store.runs import JSON_TEXT, Document, file_columns

_CHUNK_BYTES = 2**21
_BLOCK_BYTES = 2**25


def add_run(catalog: Container, start: dict[str, Any]) -> Container:
    """Enter a run in the catalog, with nothing in it but its start document."""
    metadata, specs = truncate_json_overflow({"start": start}), [Spec("BlueskyRun", version="3.0")]
    return catalog.create_container(start["uid"], metadata=metadata, specs=specs)


def mirror(catalog: Container, record: FolderRecord, seen_as: Path | None) -> None:
    """Add what the catalog lacks.

    `seen_as` is the run's folder as the catalog sees it. If it cannot, the rows are uploaded.
    """
    uid = record.uid
    node = child(catalog, uid)
    if record.has_foreign_data() and (node is None or "stored" not in node.metadata):
        if record.stop is None:
            return
        if node is not None:
            catalog.delete_contents(uid, recursive=True, external_only=False)
        writer = TiledWriter(catalog, max_array_size=0)  # SQLite's tables cannot hold arrays.
        for name, doc in _without_files(record):
            writer(name, doc)
        node = child(catalog, uid)
    if node is None:
        node = add_run(catalog, record.start)
    # What has surely arrived, in every column.
    held = node.metadata.get("stored", {})
    stored: dict[str, Any] = {"time": record.stored_s, "events": {}, "rows": {}}
    stored |= {"kinds": {}, "last_event": {}, "crc32": {}}
    for stream, descriptors in record.descriptors.items():
        if columns := file_columns(descriptors[0]):
            first, rows = held.get("rows", {}).get(stream), record.count_rows(stream)
            crc = held.get("crc32", {}).get(stream) if first else 0
            if first is None or first < rows:
                parent = _stream(node, descriptors)
                if rows and seen_as:
                    dtype = StreamFile(record.folder, stream).dtype[columns]
                    _refer(parent, stream_path(seen_as, stream), dtype, rows)
                elif rows:
                    file = StreamFile(record.folder, stream)
                    crc = _upload(parent, file, columns, range(first or 0, rows), crc)
            stored["crc32"][stream] = None if seen_as else crc
            stored["rows"][stream] = max(rows, first or 0)
        else:
            stored["events"][stream] = record.count_events(stream)
            if not record.has_foreign_data():
                _events(node, record, stream, held, stored)
    metadata = {"stored": stored} | note_entries(record.notes)
    if record.stop:
        metadata["stop"] = record.stop
    update_metadata(node, truncate_json_overflow(metadata))


def child(parent: Container, key: str) -> Any:
    """Return a node, or None. The clients of runs and streams would look further than the key."""
    try:
        node = Container.__getitem__(parent, key)
    except KeyError:
        return None
    return getattr(node, "base", node)


def _without_files(record: FolderRecord) -> Iterator[Document]:
    ours = set()
    for name, doc in record.documents():
        if (name == "descriptor" and file_columns(doc)) or names_stream_file(doc):
            ours.add(doc["uid"])
        elif doc.get("descriptor") not in ours:
            yield name, doc


def _stream(run: Container, descriptors: list[dict[str, Any]]) -> Container:
    first, *later = descriptors
    metadata = {key: first[key] for key in first.keys() - {"name", "object_keys", "run_start"}}
    if later:
        metadata["_config_updates"] = [
            {key: each[key] for key in ("uid", "time", "configuration")} for each in later
        ]
    metadata = truncate_json_overflow(metadata)
    if (node := child(run, first["name"])) is None:
        specs = [Spec("BlueskyEventStream", version="3.0"), Spec("composite")]
        return run.create_container(first["name"], metadata=metadata, specs=specs).base
    if later:
        node.replace_metadata(metadata, drop_revision=True)
    return node


def _events(
    run: Container, record: FolderRecord, name: str, held: dict[str, Any], stored: dict[str, Any]
) -> None:
    """Bring a stream of events from what the run's metadata says is `held` to what is `stored`."""
    descriptors, events = record.descriptors[name], record.event_documents(name)
    keys = descriptors[0]["data_keys"]
    columns = {
        key: _column([event["data"].get(key) for event in events], keys[key]["dtype"])
        for key in (events[0]["data"] if events else ())
    }
    kinds = stored["kinds"][name] = {key: kind for key, (kind, _) in columns.items()}
    stored["last_event"][name] = events[-1]["uid"] if events else None
    count, last, old_kinds = (held.get(k, {}).get(name) for k in ("events", "last_event", "kinds"))
    # An event that is taken again supersedes all that followed it, and so the last one too.
    is_extension = old_kinds == kinds and all(e["uid"] == last for e in events[count - 1 : count])
    if is_extension and count == len(events):
        return
    stream = _stream(run, descriptors)
    if not is_extension and (parts := list(stream)):
        stream.delete_contents(parts, external_only=False)
    if not events:
        return
    table = {key: pa.array([event[key] for event in events]) for key in ("seq_num", "time")}
    for key, (_, values) in columns.items():
        if isinstance(values, pa.Array):
            table[key] = values
        elif (array := child(stream, key)) is None:
            dims = ["time", *(f"{key}_{axis}" for axis in range(1, values.ndim))]
            stream.write_array(values, key=key, dims=dims)
        else:
            array.patch(values[count:], offset=count, extend=True)
    for key in columns:
        table[f"ts_{key}"] = pa.array([float(event["timestamps"][key]) for event in events])
    rows = pa.table(table)
    if (node := child(stream, "internal")) is None:
        metadata = truncate_json_overflow(keys)
        node = stream.create_appendable_table(rows.schema, key="internal", metadata=metadata)
    else:
        rows = rows.slice(len(node.read(["seq_num"])))
    if len(rows):
        node.append_partition(0, rows)


def _column(values: list[Any], declared: str) -> tuple[str, pa.Array | np.ndarray]:
    """Return the kind of a signal's readings, and them as a table's column or as an array."""
    with suppress(ValueError, OverflowError, pa.ArrowException):
        if not any(isinstance(value, list | dict) for value in values):
            column = pa.array(values)
            # Later rows may hold a fraction where the first ones held whole numbers, or nothing.
            if column.type == pa.null() or (declared == "number" and column.type == pa.int64()):
                column = column.cast(pa.float64())
            return str(column.type), column
        if (array := np.array(values)).size and array.dtype.kind in "biuf":
            return f"{array.dtype}{list(array.shape[1:])}", array
    return JSON_TEXT, pa.array([json.dumps(value) for value in values])


def _refer(parent: Container, path: Path, dtype: np.dtype, rows: int) -> None:
    """Have the catalog read each column from the file, where it lies."""
    if entries := list(parent):  # Only these go, to be made again at their new length.
        parent.delete_contents(entries)
    for column in dtype.names or ():
        source = DataSource(
            structure_family=StructureFamily.array,
            structure=_structure(dtype[column], rows),
            mimetype=MIMETYPE,
            parameters={"column": column},
            assets=[Asset(data_uri=ensure_uri(path), is_directory=False, parameter="data_uri")],
            management=Management.external,
        )
        parent.new(StructureFamily.array, [source], key=column)


def _upload(
    parent: Container, file: StreamFile, columns: list[str], new: range, crc: int | None
) -> int | None:
    """Add rows from a file. Given the CRC-32 of those uploaded so far, return that of all."""
    nodes = dict(parent.items())  # In one request.
    for column in columns:
        if column not in nodes:
            empty = DataSource(StructureFamily.array, _structure(file.dtype[column], 0))
            nodes[column] = parent.new(StructureFamily.array, [empty], key=column)
    step = max(_BLOCK_BYTES // file.dtype.itemsize, 1)
    for start in new[::step]:
        block, is_damaged, _ = file.check(start, min(start + step, new.stop))
        if is_damaged.any():
            raise InputError(f"{file.path} is damaged")
        crc = None if crc is None else zlib.crc32(block.view("u1").data, crc)
        for column in columns:
            nodes[column].patch(block[column], offset=start, extend=True)
    return crc


def _structure(dtype: np.dtype, rows: int) -> ArrayStructure:
    chunk_rows = max(_CHUNK_BYTES // dtype.itemsize, 1)
    whole, rest = divmod(rows, chunk_rows)
    chunks = [chunk_rows] * whole + ([rest] if rest else [])
    return ArrayStructure(
        data_type=BuiltinDtype.from_numpy_dtype(dtype.base),
        shape=(rows, *dtype.shape),
        # The server keeps to the size of the first chunk, so an empty array names a whole one.
        chunks=(tuple(chunks or [chunk_rows]), *zip(dtype.shape)),
    )
