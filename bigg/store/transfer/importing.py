"""Outside data, stored as an ordinary run."""

import shutil
import uuid
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from event_model import compose_run
from jsonschema import ValidationError

from bigg.analysis.budget.blinding import envelope_of
from bigg.analysis.exchange.write import settings_to_keep
from bigg.analysis.linearity.curve import with_curve_rows
from bigg.analysis.reduction.run_data import RunData
from bigg.core.doubts import doubts_json
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import BOTH
from bigg.core.streamfile import StreamWriter, count_rows
from bigg.core.streams import FORMAT_VERSION, FRAMES
from bigg.devices.runtime.flyer import StreamFlyer, describe_column
from bigg.store.folder.notes import add_notes
from bigg.store.store import Store

_BLOCK_ROWS = 500_000
_KEPT = (
    *("bench", "seed", "note", "duration_s", "software", "instruments"),
    *("changed_settings", "rescaled"),
)


def import_run(store: Store, data: RunData, source: str) -> str:
    """Store `data` as a new run, and return its uid. `source` says where it came from."""
    writer = store.writer(real_time=False)
    tables = {name: getattr(data, name) for name in ("ticks", "bridge", "environment")}
    store.check_space(sum(table.memory_usage().sum() for table in tables.values()))
    uid = str(uuid.uuid4())
    try:
        run = compose_run(uid=uid, metadata=_start(data, source, store.next_scan_id()))
    except ValidationError:
        raise InputError(
            f"the run.json of {source} has a name with a dot or a slash in it, "
            "which a bluesky document cannot hold; rename it"
        ) from None
    # Files first. Until the journal exists there is no run, so half an import never shows.
    folder = store.streams_root / uid
    try:
        dtypes = {name: _write(folder, name, table) for name, table in tables.items() if len(table)}
        dtypes |= _write_frames(folder, data)
        if data.notes:
            add_notes(folder, data.notes)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    writer("start", run.start_doc)
    for stream, dtype in dtypes.items():
        # The store itself names any rows of a stream file that no document does.
        keys = StreamFlyer(stream, dtype, flush=int).describe_collect()
        writer("descriptor", run.compose_descriptor(stream, keys).descriptor_doc)
    for stream, table in (("primary", data.dwells), ("log", data.log)):
        if len(table):
            keys = {name: describe_column(name, _dtype(table[name]), "import") for name in table}
            descriptor = run.compose_descriptor(stream, keys)
            writer("descriptor", descriptor.descriptor_doc)
            times = dict.fromkeys(keys, run.start_doc["time"])
            for row in table.to_dict("records"):
                writer("event", descriptor.compose_event(row, times, validate=False))
    stop = run.compose_stop()
    stop["num_events"] |= {stream: count_rows(folder, stream) for stream in dtypes}
    writer("stop", stop)
    if problem := writer.problem:
        shutil.rmtree(folder, ignore_errors=True)
        raise BiggError(f"nothing was imported: {problem}")
    return uid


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


def _write(folder: Path, stream: str, table: pd.DataFrame) -> np.dtype:
    dtype = np.dtype([(name, table[name].dtype) for name in table])
    blocks = (table[start : start + _BLOCK_ROWS] for start in range(0, len(table), _BLOCK_ROWS))
    _write_blocks(folder, stream, dtype, (block.to_records(index=False) for block in blocks))
    return dtype


def _write_frames(folder: Path, data: RunData) -> dict[str, np.dtype]:
    if not len(data.rows("frames", slice(1))):
        return {}
    slices = (slice(start, start + _BLOCK_ROWS) for start in count(0, _BLOCK_ROWS))
    _write_blocks(
        folder, "frames", FRAMES, takewhile(len, (data.rows("frames", s) for s in slices))
    )
    return {"frames": FRAMES}


def _write_blocks(folder: Path, stream: str, dtype: np.dtype, blocks: Iterable[np.ndarray]) -> None:
    with closing(StreamWriter(folder, stream, dtype, sync_s=5.0)) as file:
        for block in blocks:
            file.append(block)
            file.flush()
            if file.problem:
                raise BiggError(f"nothing was imported: {file.problem}")
