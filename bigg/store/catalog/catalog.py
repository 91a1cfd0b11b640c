"""A store's Tiled catalog, which follows the run folders and can always be made again from them."""

import atexit
import json
import os
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bigg.core.errors import BiggError
from bigg.core.outputs import write_whole
from bigg.store.catalog import app, client
from bigg.store.catalog.mirror import add_run, mirror
from bigg.store.folder.record import fingerprint, read_marks, read_records, run_folders
from bigg.store.location import Location
from bigg.store.locks import lock
from bigg.store.runs import BENCH_UID


class Catalog:
    """An open catalog: that in the store's folder, or its server's."""

    def __init__(self, place: Location) -> None:
        self._place = place
        self._folder = place.root / "catalog"
        if place.is_in_archive or not (place.url or _is_writable(place.root)):
            # Even reading a catalog writes to its folder, so this process gets one of its own.
            self._folder = Path(tempfile.mkdtemp(prefix="bigg-")).resolve() / "catalog"
            atexit.register(shutil.rmtree, self._folder.parent, ignore_errors=True)
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        self._lock = lock(self._folder.with_suffix(".lock"))
        if place.url:
            self._folder.mkdir(exist_ok=True)
            self.client = client.connect(place.url)
        else:
            with self._lock:
                self.client = app.connect(self._folder, place.root)

    @contextmanager
    def current(self, uids: Collection[str] | None = None) -> Iterator[list[str]]:
        """Catch up, and keep the catalog still. Gives a sentence for each run that it lacks.

        Copying a whole run takes a second or two. So a folder's catalog gets only the start
        documents of the runs that are not among `uids`, which is enough to search them.
        """
        with self._lock:
            marks, folders = read_marks(self._folder), run_folders(self._place.root)
            if not self._place.url:  # Only a server needs the bench's notes.
                folders = [path for path in folders if path.name != BENCH_UID]
            wanted = [
                path for path in folders if uids is None or self._place.url or path.name in uids
            ]
            listed = set(self.client) if len(wanted) < len(folders) else set()
            now = {path: fingerprint(path) for path in wanted}
            behind = {path for path in now if now[path] != marks.get(path.name)}
            unlisted = {path for path in folders if path not in now and path.name not in listed}
            problems = []
            for record in read_records(behind | unlisted):
                try:
                    if record.folder in unlisted:
                        add_run(self.client, record.start)
                        continue
                    runs = None if self._place.url else app.plain_path(record.folder.parent)
                    mirror(self.client, record, runs and runs / record.folder.name)
                    marks[record.folder.name] = now[record.folder]
                    write_whole(self._folder / "held.json", json.dumps(marks))
                except Exception as error:  # One odd run must not keep out the others.
                    cause = str(error).partition("\n")[0] or type(error).__name__
                    problems.append(
                        f"the catalog of {self._place} did not take run {record.uid[:8]}: {cause}"
                    )
            yield problems


def _is_writable(root: Path) -> bool:
    """Return whether there is a store at `root` whose catalog we can write."""
    paths = [root, root / "catalog.lock", root / "catalog", *(root / "catalog").glob("*")]
    return (
        (root / "runs").is_dir()
        and all(os.access(path, os.W_OK) for path in paths if path.exists())
        and shutil.disk_usage(root).free > 2**22
    )


def feed(place: Location) -> str | None:
    """Upload what a server lacks of its spool, and return the first thing that went wrong."""
    if not (place.root / "runs").is_dir():
        return None  # Moved or deleted since.
    try:
        catalog = Catalog(place)
        with closing(catalog.client.context), catalog.current() as problems:
            return next(iter(problems), None)
    except BiggError as error:
        return str(error)
    except Exception as error:  # Tiled's have no common kind.
        return f"the catalog of {place} cannot be written: {error}".splitlines()[0]
