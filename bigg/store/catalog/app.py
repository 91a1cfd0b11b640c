"""The Tiled application: the same one inside a process, on SQLite, and served, on PostgreSQL."""

import atexit
import hashlib
import logging
import re
import secrets
import shutil
import sqlite3
import warnings
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import tiled
from bluesky_tiled_plugins.exporters import json_seq_exporter
from platformdirs import user_cache_path
from starlette.responses import JSONResponse
from tiled.adapters.array import ArrayAdapter
from tiled.alembic_utils import DatabaseUpgradeNeeded, upgrade
from tiled.catalog import from_uri
from tiled.catalog.alembic_constants import ALEMBIC_DIR, ALEMBIC_INI_TEMPLATE_PATH
from tiled.catalog.core import initialize_catalog_database
from tiled.client import Context, from_context
from tiled.client.container import Container
from tiled.config import Authentication
from tiled.media_type_registration import default_serialization_registry
from tiled.server.app import build_app
from tiled.utils import ensure_specified_sql_driver, path_from_uri

from bigg.core.outputs import write_whole
from bigg.core.streamfile.layout import MIMETYPE
from bigg.core.streamfile.reader import StreamFile

_DATABASES = ("catalog.db", "tables.db")
_MADE_FOR = "made-for.txt"  # Written last, so it also says that the catalog was finished.
# What the mirror, databroker and bluesky's `TiledWriter` call. All but the first need the key.
_ROUTES = re.compile(
    r"/api/v1/((metadata|search|distinct|container|array|ragged|table|register|data_source"
    r"|stream/close)(/.*)?)?"
)

# Tiled pools its connections by address, so a folder has one client, tied to its file's inode.
_clients: dict[Path, tuple[int, Container]] = {}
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
    database: str, writable: list[str], readable: list[str], api_key: str | None = None
) -> Any:
    """Return the ASGI application of a catalog of bluesky runs."""
    tree = from_uri(
        database,
        specs=[{"name": "CatalogOfBlueskyRuns", "version": "3.0"}],
        writable_storage=writable,
        readable_storage=readable,
        adapters_by_mimetype={MIMETYPE: ColumnAdapter},
    )
    app = build_app(tree, Authentication(single_user_api_key=api_key or secrets.token_hex(32)))
    app.add_middleware(_OnlyOurRoutes)
    return app


def connect(folder: Path, root: Path) -> Container:
    """Serve the catalog in `folder`, of the store at `root`, with no socket. Hold its lock."""
    # Not even a look at an open one: Python's SQLite and Tiled's would undo each other's locks.
    with suppress(KeyError, FileNotFoundError):
        inode, client = _clients[folder]
        if inode == (folder / "catalog.db").stat().st_ino:
            return client
    disconnect(folder)
    seen, runs = plain_path(folder), plain_path(root / "runs")
    database, tables = (f"sqlite:///{(seen / name).as_posix()}" for name in _DATABASES)
    # Tiled records its files by their full paths, so a catalog that has moved is made again.
    made_for = f"{tiled.__version__}\n{seen}\n{runs}\n".encode(errors="backslashreplace")
    if not _is_usable(folder, made_for):
        _create(folder, database)
        write_whole(folder / _MADE_FOR, made_for)
    # Always a new one: Tiled closes the database only the first time that an application ends.
    app = make_app(database, [str(seen / "arrays"), tables], [str(runs)])
    with warnings.catch_warnings(action="ignore"):  # Starlette's, which are meant for Tiled.
        client = from_context(Context.from_app(app, show_progress=False))
    _clients[folder] = (folder / "catalog.db").stat().st_ino, client
    atexit.register(disconnect, folder)
    return client


def disconnect(folder: Path) -> None:
    """Close the catalog's files, if they are open."""
    if folder in _clients:
        _clients.pop(folder)[1].context.close()


def plain_path(path: Path) -> Path:
    """Return `path`, or a link to it if it has characters that Tiled's URIs do not escape."""
    if not set(str(path)) & set("#?%"):
        return path
    link = user_cache_path("bigg", False) / "links" / hashlib.sha256(bytes(path)).hexdigest()[:16]
    if not link.is_symlink():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path, target_is_directory=True)
    return link


def _create(folder: Path, database: str) -> None:
    (folder / _MADE_FOR).unlink(missing_ok=True)  # First, in case the rest is cut short.
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "arrays").mkdir(parents=True)
    upgrade_database(database)
    for name in _DATABASES:
        with closing(sqlite3.connect(folder / name)) as db:
            db.execute("PRAGMA journal_mode=WAL")  # Else a reader would lock out the writer.


def _is_usable(folder: Path, made_for: bytes) -> bool:
    """Return whether a catalog was made for this place and this Tiled, and SQLite can read it."""
    if not all((folder / name).exists() for name in (_MADE_FOR, "arrays", *_DATABASES)):
        return False
    try:
        for name in _DATABASES:
            with closing(sqlite3.connect(folder / name, timeout=60)) as db:
                is_empty = db.execute("PRAGMA page_count").fetchone() == (0,)
                if is_empty or db.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    return False
    except sqlite3.DatabaseError:
        return False
    return (folder / _MADE_FOR).read_bytes() == made_for
