"""The Tiled application: the same one inside a process, on SQLite, and served, on PostgreSQL."""

import logging
import re
import secrets
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from bluesky_tiled_plugins.exporters import json_seq_exporter
from starlette.responses import JSONResponse
from tiled.adapters.array import ArrayAdapter
from tiled.alembic_utils import DatabaseUpgradeNeeded, upgrade
from tiled.catalog import from_uri
from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
from tiled.catalog.core import initialize_catalog_database
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app
from tiled.utils import ensure_specified_sql_driver, path_from_uri

from bigg.core.streamfile.layout import MIMETYPE
from bigg.core.streamfile.reader import StreamFile

# What the mirror, databroker and bluesky's `TiledWriter` call. All but the first need the key.
_ROUTES = re.compile(
    r"/api/v1/((metadata|search|distinct|container|array|ragged|table|register|data_source"
    r"|stream/close)(/.*)?)?"
)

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


def upgrade_database(database: str) -> None:
    """Make Tiled's tables, or bring those of an earlier Tiled up to date."""
    try:
        initialize_catalog_database(database)
    except DatabaseUpgradeNeeded:
        uri = ensure_specified_sql_driver(database)
        upgrade(ALEMBIC_INI_TEMPLATE_PATH, ALEMBIC_DIR, uri, "head")


class _OnlyOurRoutes:
    """Middleware that hides all else of Tiled, such as its web pages and its raw files."""

    def __init__(self, app: Any) -> None:
        self._app = app

    async def __call__(self, scope: dict[str, Any], receive: Any, send: Any) -> None:
        if scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        elif scope["type"] == "lifespan" or _ROUTES.fullmatch(scope["path"]):
            await self._app(scope, receive, send)
        else:
            await JSONResponse({"detail": "Not Found"}, 404)(scope, receive, send)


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
    app = build_app(tree, Authentication(single_user_api_key=api_key or secrets.token_hex(32)))
    app.add_middleware(_OnlyOurRoutes)
    return app
