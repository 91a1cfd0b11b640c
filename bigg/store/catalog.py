"""A store's Tiled catalog, which follows the run folders and can always be made again from them."""

import atexit
import json
import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import tiled
from tiled.client import Context, from_context
from tiled.client.container import Container

from bigg.core.errors import BiggError
from bigg.store import remote
from bigg.store.app import initialise, make_app
from bigg.store.locks import lock
from bigg.store.mirror import mirror
from bigg.store.record import fingerprint, read_marks, read_records, run_folders
from bigg.store.store import Store

_DATABASES = ("catalog.db", "tables.db")


class Catalog:
    """An open catalog: that in the store's folder, or its server's."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.root / "catalog"
        if store.url is None and not _is_writable(store.root):
            self._folder = _scratch_copy(self._folder)
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        self._lock = lock(self._folder.with_suffix(".lock"))
        if store.url:
            self._folder.mkdir(exist_ok=True)
            self.client = remote.connect(store.url)
        else:
            with self._lock:
                self.client = _open(self._folder, store.root)

    @contextmanager
    def current(self) -> Iterator[list[str]]:
        """Catch up, and keep the catalog still. Gives a sentence for each run that it lacks."""
        with self._lock:
            marks = read_marks(self._folder)
            now = {path: fingerprint(path) for path in run_folders(self._store.root)}
            problems = []
            for record in read_records([path for path in now if now[path] != marks.get(path.name)]):
                try:
                    mirror(self.client, record, upload=self._store.url is not None)
                    marks[record.folder.name] = now[record.folder]
                    (self._folder / "held.new").write_text(json.dumps(marks))
                    os.replace(self._folder / "held.new", self._folder / "held.json")
                except Exception as error:  # One odd run must not keep out the others.
                    cause = str(error).partition("\n")[0] or type(error).__name__
                    problems.append(
                        f"the catalog of {self._store.location} did not take "
                        f"run {record.start['uid'][:8]}: {cause}"
                    )
            yield problems

    def close(self) -> None:
        self.client.context.close()


def feed(location: str) -> str | None:
    """Bring a store's catalog up to date, and return the first thing that went wrong."""
    store = Store(location)
    if not store.streams_root.is_dir():
        return None  # Moved or deleted since.
    try:
        with closing(Catalog(store)) as catalog, catalog.current() as problems:
            return next(iter(problems), None)
    except BiggError as error:
        return str(error)


def _is_writable(root: Path) -> bool:
    paths = [root, root / "catalog.lock", root / "catalog", *(root / "catalog").glob("*")]
    return (
        (root / "runs").is_dir()
        and all(os.access(path, os.W_OK) for path in paths if path.exists())
        and shutil.disk_usage(root).free > 0
    )


def _scratch_copy(folder: Path) -> Path:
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


def _open(folder: Path, root: Path) -> Container:
    database, tables = (f"sqlite:///{(folder / name).as_posix()}" for name in _DATABASES)
    # Tiled records these in full, so a catalog that finds itself elsewhere must follow.
    prefixes = {"runs": (root / "runs").as_uri(), "arrays": folder.as_uri(), "tables": tables}
    if not _adopt(folder, root, prefixes):
        with suppress(FileNotFoundError):
            (folder / "catalog.db").unlink()  # First, in case the rest is cut short.
        shutil.rmtree(folder, ignore_errors=True)
        (folder / "arrays").mkdir(parents=True)
        initialise(database)
        for name in _DATABASES:
            with closing(sqlite3.connect(folder / name)) as db:
                db.execute("PRAGMA journal_mode=WAL")  # Else a reader would lock out the writer.
        with closing(sqlite3.connect(folder / "catalog.db")) as db, db:
            db.execute("CREATE TABLE bigg_place (tiled TEXT, prefixes TEXT)")
            db.execute(
                "INSERT INTO bigg_place VALUES (?, ?)", (tiled.__version__, json.dumps(prefixes))
            )
    app = make_app(database, [str(folder / "arrays"), tables], [str(root / "runs")])
    return from_context(Context.from_app(app, show_progress=False))


def _adopt(folder: Path, root: Path, prefixes: dict[str, str]) -> bool:
    """Point a catalog at where it now lies. False if it is absent, unfinished, old or damaged."""
    if not all((folder / name).exists() for name in _DATABASES):
        return False
    try:
        with closing(sqlite3.connect(folder / "tables.db", timeout=60)) as db:
            if db.execute("PRAGMA quick_check").fetchone() != ("ok",):
                return False
        with closing(sqlite3.connect(folder / "catalog.db", timeout=60)) as db, db:
            place = db.execute("SELECT tiled, prefixes FROM bigg_place").fetchone()
            if not place or place[0] != tiled.__version__:
                return False
            if (old := json.loads(place[1])) != prefixes:
                if db.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    return False
                if _is_out_of_step(folder, root):
                    return False
                for key, uri in db.execute("SELECT id, data_uri FROM assets").fetchall():
                    plain = uri.replace("file://localhost/", "file:///", 1)
                    for kind, prefix in old.items():
                        if plain.startswith(prefix):
                            moved = prefixes[kind] + plain.removeprefix(prefix)
                            db.execute("UPDATE assets SET data_uri=? WHERE id=?", (moved, key))
                db.execute("UPDATE bigg_place SET prefixes=?", (json.dumps(prefixes),))
    except sqlite3.DatabaseError:
        return False
    (folder / "arrays").mkdir(exist_ok=True)
    return True


def _is_out_of_step(folder: Path, root: Path) -> bool:
    """Return whether a copy was taken while a run wrote: its files are then of different ages."""
    return read_marks(folder) != {path.name: fingerprint(path) for path in run_folders(root)}
