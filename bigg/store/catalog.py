"""A store's Tiled catalog, which follows the run folders and can always be made again from them."""

import json
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from bigg.core.errors import BiggError
from bigg.store import embedded, remote
from bigg.store.locks import lock
from bigg.store.mirror import mirror
from bigg.store.record import fingerprint, read_marks, read_records, run_folders
from bigg.store.store import Store


class Catalog:
    """An open catalog: that in the store's folder, or its server's."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._folder = store.root / "catalog"
        if store.url is None and not embedded.is_writable(store.root):
            self._folder = embedded.scratch_copy(self._folder)
        self._folder.parent.mkdir(parents=True, exist_ok=True)
        self._lock = lock(self._folder.with_suffix(".lock"))
        if store.url:
            self._folder.mkdir(exist_ok=True)
            self.client = remote.connect(store.url)
        else:
            with self._lock:
                self.client = embedded.connect(self._folder, store.root)

    @contextmanager
    def current(self) -> Iterator[list[str]]:
        """Catch up, and keep the catalog still. Gives a sentence for each run that it lacks."""
        with self._lock:
            marks = read_marks(self._folder)
            now = {path: fingerprint(path) for path in run_folders(self._store.root)}
            problems = []
            for record in read_records([path for path in now if now[path] != marks.get(path.name)]):
                try:
                    mirror(self.client, record, self._seen_as(record.folder.name))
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
        if self._store.url:
            self.client.context.close()
        else:
            embedded.disconnect(self._folder)

    def _seen_as(self, uid: str) -> Path | None:
        return None if self._store.url else embedded.plain_path(self._store.streams_root) / uid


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
