"""A Tiled catalog in a folder, served inside this process with no socket."""

import atexit
import hashlib
import json
import os
import shutil
import sqlite3
import tempfile
import warnings
from contextlib import closing, suppress
from functools import lru_cache
from pathlib import Path

import tiled
from platformdirs import user_cache_path
from tiled.client import Context, from_context
from tiled.client.container import Container
from tiled.utils import ensure_uri

from bigg.store.catalog.app import make_app, upgrade_database
from bigg.store.folder.record import fingerprint, read_marks, run_folders

_DATABASES = ("catalog.db", "tables.db")
_CHECKSUM = "closed.sha256"  # It exists only while no one has the catalog open.

# Tiled pools its connections by address, so a folder has one client, tied to its file's inode.
_clients: dict[Path, tuple[int, Container]] = {}
_app = lru_cache(maxsize=1)(make_app)  # Making one takes a second.


def connect(folder: Path, root: Path) -> Container:
    """Return the catalog in `folder`, of the store at `root`. Hold the catalog's lock."""
    # Not even a look at an open one: Python's SQLite and Tiled's would undo each other's locks.
    with suppress(KeyError, FileNotFoundError):
        inode, client = _clients[folder]
        if inode == (folder / "catalog.db").stat().st_ino:
            return client
    disconnect(folder)
    seen, runs = plain_path(folder), plain_path(root / "runs")
    database, tables = (f"sqlite:///{(seen / name).as_posix()}" for name in _DATABASES)
    # Tiled records these in full, so a catalog that finds itself elsewhere must follow.
    places = {"runs": runs, "arrays": seen / "arrays", "tables": tables}
    prefixes = {kind: ensure_uri(place) for kind, place in places.items()}
    if not _adopt(folder, root, prefixes):
        _create(folder, database, prefixes)
    app = _app(database, (str(seen / "arrays"), tables), (str(runs),))
    with warnings.catch_warnings(action="ignore"):  # Starlette's, which are meant for Tiled.
        client = from_context(Context.from_app(app, show_progress=False))
    _clients[folder] = (folder / "catalog.db").stat().st_ino, client
    return client


def disconnect(folder: Path) -> None:
    """Close the catalog's files, if they are open."""
    if folder in _clients:
        _clients.pop(folder)[1].context.close()
        with suppress(OSError):
            if not any(folder.glob("*-wal")):  # Or another process still has it open.
                (folder / _CHECKSUM).write_text(_checksum(folder), "utf-8")


@atexit.register
def _disconnect_all() -> None:
    for folder in list(_clients):
        disconnect(folder)


def _checksum(folder: Path) -> str:
    """Return one checksum of all of a closed catalog's files. SQLite keeps none of its own."""
    total = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _CHECKSUM:
            with path.open("rb") as file:
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def plain_path(path: Path) -> Path:
    """Return `path`, or a link to it if it has characters that Tiled's URIs do not escape."""
    if not set(str(path)) & set("#?%"):
        return path
    link = user_cache_path("bigg", False) / "links" / hashlib.sha256(bytes(path)).hexdigest()[:16]
    if not link.is_symlink():
        link.parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(path, target_is_directory=True)
    return link


def is_writable(root: Path) -> bool:
    """Return whether there is a store at `root` whose catalog we can write."""
    paths = [root, root / "catalog.lock", root / "catalog", *(root / "catalog").glob("*")]
    return (
        (root / "runs").is_dir()
        and all(os.access(path, os.W_OK) for path in paths if path.exists())
        and shutil.disk_usage(root).free > 2**22
    )


def scratch_copy(folder: Path) -> Path:
    """Return a copy to work on, since even reading a catalog writes to its folder."""
    scratch = Path(tempfile.mkdtemp(prefix="bigg-")).resolve()
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    copy = scratch / "catalog"
    try:
        for path in sorted(folder.rglob("*"), key=lambda path: path.name != "held.json"):
            if path.is_file() and not path.name.endswith("-shm"):
                target = copy / path.relative_to(folder)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, target)  # Not its permissions.
    except OSError:
        shutil.rmtree(copy, ignore_errors=True)
    return copy


def _create(folder: Path, database: str, prefixes: dict[str, str]) -> None:
    (folder / "catalog.db").unlink(missing_ok=True)  # First, in case the rest is cut short.
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "arrays").mkdir(parents=True)
    upgrade_database(database)
    for name in _DATABASES:
        with closing(sqlite3.connect(folder / name)) as db:
            db.execute("PRAGMA journal_mode=WAL")  # Else a reader would lock out the writer.
    with closing(sqlite3.connect(folder / "catalog.db")) as db, db:
        db.execute("CREATE TABLE bigg_place (tiled TEXT, prefixes TEXT)")
        db.execute(
            "INSERT INTO bigg_place VALUES (?, ?)", (tiled.__version__, json.dumps(prefixes))
        )


def _adopt(folder: Path, root: Path, prefixes: dict[str, str]) -> bool:
    """Point a catalog at where it now lies. False if it is absent, unfinished, old or damaged."""
    if not all((folder / name).exists() for name in _DATABASES):
        return False
    if (path := folder / _CHECKSUM).exists():
        if path.read_bytes() != _checksum(folder).encode():
            return False
        path.unlink()
    try:
        for name in _DATABASES:
            with closing(sqlite3.connect(folder / name, timeout=60)) as db:
                if db.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    return False
        with closing(sqlite3.connect(folder / "catalog.db", timeout=60)) as db, db:
            place = db.execute("SELECT tiled, prefixes FROM bigg_place").fetchone()
            if not place or place[0] != tiled.__version__:
                return False
            if (old := json.loads(place[1])) != prefixes:
                if _is_out_of_step(folder, root):
                    return False
                for key, uri in db.execute("SELECT id, data_uri FROM assets").fetchall():
                    for kind, prefix in old.items():
                        if uri.startswith(prefix):
                            moved = prefixes[kind] + uri.removeprefix(prefix)
                            db.execute("UPDATE assets SET data_uri=? WHERE id=?", (moved, key))
                db.execute("UPDATE bigg_place SET prefixes=?", (json.dumps(prefixes),))
    except sqlite3.DatabaseError:
        return False
    (folder / "arrays").mkdir(exist_ok=True)
    return True


def _is_out_of_step(folder: Path, root: Path) -> bool:
    """Return whether a copy was taken while a run wrote: its files are then of different ages."""
    return read_marks(folder) != {path.name: fingerprint(path) for path in run_folders(root)}
