"""A Tiled catalog in a folder, served inside this process with no socket."""

import atexit
import hashlib
import shutil
import sqlite3
import warnings
from contextlib import closing, suppress
from pathlib import Path

import tiled
from platformdirs import user_cache_path
from tiled.client import Context, from_context
from tiled.client.container import Container

from bigg.core.outputs import write_whole
from bigg.store.catalog.app import make_app, upgrade_database

_DATABASES = ("catalog.db", "tables.db")
_MADE_FOR = "made-for.txt"  # Written last, so it also says that the catalog was finished.

# Tiled pools its connections by address, so a folder has one client, tied to its file's inode.
_clients: dict[Path, tuple[int, Container]] = {}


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
    # Tiled records its files by their full paths, so a catalog that has moved is made again.
    made_for = f"{tiled.__version__}\n{seen}\n{runs}\n".encode(errors="backslashreplace")
    if not _is_usable(folder, made_for):
        _create(folder, database)
        write_whole(folder / _MADE_FOR, made_for)
    # Always a new one: Tiled closes the database only the first time that an application ends.
    app = make_app(database, (str(seen / "arrays"), tables), (str(runs),))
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
