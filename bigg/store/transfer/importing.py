"""Outside data, stored as an ordinary run."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from event_model import ComposeRunBundle, compose_run
from jsonschema import ValidationError

from bigg.analysis.budget.blinding import WAS_OPEN, envelope_of
from bigg.analysis.exchange.write import settings_to_keep
from bigg.analysis.linearity.curve import with_curve_rows
from bigg.analysis.reduction.run_data import RunData
from bigg.core.doubts import doubts_json
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import BOTH
from bigg.core.outputs import draft_of
from bigg.core.streamfile.reader import StreamFile
from bigg.core.streams import FORMAT_VERSION
from bigg.devices.runtime.flyer import StreamFlyer, describe_column
from bigg.store.folder.journal import add_notes, write_journal
from bigg.store.store import Store
from bigg.store.transfer.copying import write_stream

_BLOCK_ROWS = 500_000
_KEPT = (
    *("bench", "seed", "note", "duration_s", "software", "instruments"),
    *("changed_settings", "rescaled", WAS_OPEN),
)


def import_run(store: Store, data: RunData, source: str) -> str:
    """Store `data` as a new run, whole or not at all, and return its uid.

    `source` says where it came from.
    """
    store.prepare()
    tables = {name: getattr(data, name) for name in ("ticks", "bridge", "environment")}
    store.check_space(sum(table.memory_usage().sum() for table in tables.values()))
    try:
        run = compose_run(metadata=_start(data, source, store.next_scan_id()))
    except ValidationError:
        raise InputError(
            f"the run.json of {source} has a name with a dot or a slash in it, "
            "which a bluesky document cannot hold; rename it"
        ) from None
    uid = run.start_doc["uid"]
    streams = {name: _blocks(table) for name, table in tables.items()} | {"frames": _frames(data)}
    try:
        with draft_of(store.streams_root / uid) as folder:
            folder.mkdir()
            dtypes = {name: write_stream(folder, name, blocks) for name, blocks in streams.items()}
            write_journal(folder, store.next_stored_s(), _documents(run, data, folder, dtypes))
            add_notes(folder, data.notes)
    except OSError as error:
        raise BiggError(f"nothing was imported: {error.strerror or error}") from None
    return uid


def _documents(
    run: ComposeRunBundle, data: RunData, folder: Path, dtypes: dict[str, np.dtype | None]
) -> Iterator[tuple[str, Any]]:
    yield "start", run.start_doc
    counts = {}
    for stream, dtype in dtypes.items():
        if dtype is not None:
            counts[stream] = StreamFile(folder, stream).rows
            keys = StreamFlyer(stream, dtype, flush=int).describe_collect()
            yield "descriptor", run.compose_descriptor(stream, keys).descriptor_doc
    for stream, table in (("primary", data.dwells), ("log", data.log)):
        if len(table):
            keys = {name: describe_column(name, _dtype(table[name]), "import") for name in table}
            descriptor = run.compose_descriptor(stream, keys)
            yield "descriptor", descriptor.descriptor_doc
            times = dict.fromkeys(keys, run.start_doc["time"])
            for row in table.to_dict("records"):
                yield "event", descriptor.compose_event(row, times, validate=False)
    stop = run.compose_stop()
    stop["num_events"] |= counts
    yield "stop", stop


def _start(data: RunData, source: str, scan_id: int) -> dict[str, Any]:
    config = settings_to_keep(replace(data, config=with_curve_rows(data.config)))
    if data.config.blinding.enabled and not data.config.blinding.envelope:
        # Without a name the envelope follows from the uid, which is about to change.
        envelope = envelope_of(data)
        assert envelope
        config["blinding"]["envelope"] = envelope.name
    modes = list(data.dwells["mode"].unique())
    others = data.metadata.get("uids")
    uids = [data.uid, *(map(str, others) if isinstance(others, list) else ())]
    return {
        **{key: data.metadata[key] for key in _KEPT if key in data.metadata},
        "plan_name": "import",
        "imported": {
            "from": source,
            "uids": list(dict.fromkeys(uids)),
            **doubts_json(data.doubts),
            **{key: data.metadata[key] for key in ("time", "status") if key in data.metadata},
        },
        "mode": modes[0] if len(modes) == 1 else BOTH,
        "config": config,
        "format_version": FORMAT_VERSION,
        "scan_id": scan_id,
    }


def _dtype(column: pd.Series) -> np.dtype:
    return np.dtype(column.dtype if column.dtype.kind in "fiub" else str)


def _blocks(table: pd.DataFrame) -> Iterator[np.ndarray]:
    dtype = np.dtype([(name, table[name].dtype) for name in table])
    for start in range(0, len(table), _BLOCK_ROWS):
        yield np.asarray(table[start : start + _BLOCK_ROWS].to_records(index=False), dtype)


def _frames(data: RunData) -> Iterator[np.ndarray]:
    for start in count(0, _BLOCK_ROWS):
        if not len(block := data.rows("frames", slice(start, start + _BLOCK_ROWS))):
            return
        yield block
