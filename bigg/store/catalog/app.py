"""The Tiled application: the same one inside a process, on SQLite, and served, on PostgreSQL."""

import asyncio
import logging
import secrets
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from bluesky_tiled_plugins.exporters import json_seq_exporter
from sqlalchemy.ext.asyncio import create_async_engine
from tiled.adapters.array import ArrayAdapter
from tiled.alembic_utils import UninitializedDatabase, stamp_head
from tiled.catalog import from_uri
from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
from tiled.catalog.core import check_catalog_database, initialize_database
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app
from tiled.utils import ensure_specified_sql_driver, path_from_uri

from bigg.core.streamfile import MIMETYPE, StreamFile

log = logging.getLogger(__name__)
logging.getLogger("tiled.server.app").setLevel(logging.WARNING)  # It announces its version.
default_serialization_registry.register("BlueskyRun", "application/json-seq", json_seq_exporter)


class ColumnAdapter(ArrayAdapter):
    """Serves one column of a stream file from where it lies. Damaged rows are blank."""

    @classmethod
    def from_catalog(cls, data_source: Any, node: Any, /, column: str) -> "ColumnAdapter":
        path, structure = path_from_uri(data_source.assets[0].data_uri), data_source.structure
        file = StreamFile(path.parent, path.stem)
        values = file.map()[column][: structure.shape[0]]
        changes = (each.stat().st_mtime_ns for each in path.parent.glob(f"{path.stem}.*"))
        if len(damaged := _damaged_rows(path, max(changes))):
            values = values.copy()
            values[damaged[damaged < len(values)]] = np.nan if values.dtype.kind == "f" else 0
        return cls(values, structure, metadata=node.metadata_, specs=node.specs)


@lru_cache(maxsize=16)
def _damaged_rows(path: Path, changed_ns: int) -> np.ndarray:
    """Return their numbers. Tiled asks for each piece of each column, and once is enough."""
    file = StreamFile(path.parent, path.stem)
    step = max(2**22 // file.dtype.itemsize, 1)
    masks = (file.check(start, start + step).is_damaged for start in range(0, file.rows, step))
    if len(damaged := np.flatnonzero(np.concatenate([[], *masks]))):
        log.warning("%s is damaged: %d rows read as NaN or 0.", path, len(damaged))
    return damaged


def initialise(database: str) -> None:
    """Make Tiled's tables in a database, unless it has them. Tiled's own way costs a process."""
    database = ensure_specified_sql_driver(database)

    async def create() -> bool:
        engine = create_async_engine(database)
        try:
            await check_catalog_database(engine)
        except UninitializedDatabase:
            await initialize_database(engine)
            return True
        finally:
            await engine.dispose()
        return False

    def create_and_stamp() -> None:
        if asyncio.run(create()):
            stamp_head(ALEMBIC_INI_TEMPLATE_PATH, ALEMBIC_DIR, database)

    with ThreadPoolExecutor(1) as thread:  # A notebook's thread already has an event loop.
        thread.submit(create_and_stamp).result()


def make_app(
    database: str,
    writable: tuple[str, ...],
    readable: tuple[str, ...] = (),
    api_key: str | None = None,
) -> Any:
    """Return the ASGI application of a catalog of bluesky runs."""
    tree = from_uri(
        database,
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
        writable_storage=list(writable),
        readable_storage=list(readable),
        adapters_by_mimetype={MIMETYPE: ColumnAdapter},
    )
    return build_app(tree, Authentication(single_user_api_key=api_key or secrets.token_hex(32)))
