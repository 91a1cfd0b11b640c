"""The store: what every command opens."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.logbook import Note
from bigg.core.outputs import draft_of, write_whole
from bigg.core.streams import FORMAT_VERSION
from bigg.store.catalog import client
from bigg.store.catalog.feeder import shared_feeder
from bigg.store.folder.journal import add_notes, write_journal
from bigg.store.folder.record import (
    FolderRecord,
    fingerprint,
    read_marks,
    read_records,
    run_folders,
)
from bigg.store.location import is_archive, locate
from bigg.store.locks import lock
from bigg.store.runs import BENCH_UID, Document, Run, RunRecord, after, chain, find

if TYPE_CHECKING:
    from bigg.analysis.reduction.run_data import RunData
    from bigg.store.writer import Writer

RESERVE_BYTES = 50 * 10**6  # For the journal and the catalog.

log = logging.getLogger(__name__)


class Store:
    """The runs in a folder, or on the Tiled server at a URL. Reading creates no store.

    The default is $BIGG_STORE, else ./bigg-data. Runs are always written to the folder `root`
    first. For a server, that is a spool on this host.
    """

    def __init__(self, location: str | os.PathLike[str] | None = None) -> None:
        self.place = locate(location)
        self.root, self.url = self.place
        self.location = str(self.place)
        self._latest_s = 0.0  # The highest `stored_s` that the server last listed.
        self._is_server_away = False

    @property
    def streams_root(self) -> Path:
        """A run's stream files go to `streams_root / run_uid`."""
        return self.root / "runs"

    def writer(self, real_time: bool) -> "Writer":
        """Return a callback for a RunEngine, having made sure that the store can be written."""
        from bigg.store.writer import Writer

        self.prepare()
        feeder = shared_feeder(self.place, client.api_key()) if self.url else None
        return Writer(self.streams_root, feeder, real_time, self.next_stored_s)

    def prepare(self) -> None:
        """Make the store if need be. Raise `InputError` unless runs can be written to it."""
        self._refuse_archive()
        if self.url:
            self._clear_spool(self._records_on_server())
        try:
            self.streams_root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=self.streams_root, buffering=0) as probe:
                probe.write(bytes(4096))
        except OSError as error:
            is_file = isinstance(error, FileExistsError | NotADirectoryError)
            raise InputError(
                f"cannot write to the store {self.root}: "
                f"{'a file is in the way' if is_file else error.strerror}; "
                "name another folder with --store"
            ) from None

    def _refuse_archive(self) -> None:
        if self.place.is_in_archive or is_archive(self.root):
            raise InputError(
                f"{self.root} belongs to an archive, which is never changed; "
                "`bigg import` that into a store first"
            )

    def check_space(self, bytes_needed: float) -> None:
        """Raise `InputError` unless the disk has room for that much more."""
        existing = next(path for path in (self.root, *self.root.parents) if os.path.exists(path))
        free, needed = shutil.disk_usage(existing).free, bytes_needed + RESERVE_BYTES
        if free < needed:
            raise InputError(
                f"the run needs {needed / 1e9:.3g} GB, and the disk of {self.root} has "
                f"{free / 1e9:.3g} GB free; make room, or name another folder with --store"
            )

    def next_scan_id(self) -> int:
        """Take a scan id above all so far, even above those of runs that are only beginning."""
        ids = [record.start.get("scan_id") for record in self.records()]
        highest = max((scan_id for scan_id in ids if isinstance(scan_id, int)), default=0)
        path = self.root / "last-scan-id"
        # A disk that refuses this refuses the run too, which says so itself.
        with suppress(OSError), lock(path.with_suffix(".lock")):
            with suppress(FileNotFoundError, ValueError):
                highest = max(highest, int(path.read_text("utf-8")))
            write_whole(path, str(highest + 1))
        return highest + 1

    def next_stored_s(self) -> float:
        """Return the time now, or just after the newest run's if the clock has been set back."""
        stored_s = [record.stored_s for record in self._records_in_folder()]
        return after([self._latest_s, *stored_s])

    def runs(self) -> list[Run]:
        """Return every run, oldest first."""
        return chain(record for record in self.records() if record.uid != BENCH_UID)

    def find(self, ref: str | int | Run) -> Run:
        """Return the run named by a uid, a unique prefix of one, a scan id, or `latest`."""
        run = ref if isinstance(ref, Run) else find(self.runs(), ref, self.location)
        version = max(each.start.get("format_version", FORMAT_VERSION) for each in run.records)
        if version > FORMAT_VERSION:
            raise InputError(
                f"run {run.uid[:8]} is stored in format {version}, and this bigg reads only up to "
                f"format {FORMAT_VERSION}; upgrade bigg to read it"
            )
        return run

    def launched(self, launch: str) -> Run | None:
        """Return the latest run that was begun under this name, or that has it as its uid."""
        runs = reversed(self.runs())
        return next((run for run in runs if launch in (run.start.get("launch"), run.uid)), None)

    def load(self, ref: str | int | Run) -> "RunData":
        """Return a run's tables, with all of its chain joined."""
        from bigg.store.tables import load

        data = load(self.find(ref))
        if not self._is_server_away:
            return data
        away = Doubt(
            "server_away",
            f"The server {self.url} did not answer, so any notes from other computers are missing.",
            "Analyse again when it is back.",
        )
        return replace(data, doubts=(*data.doubts, away))

    def documents(self, ref: str | int | Run) -> Iterator[Document]:
        """Return the (name, document) pairs of each run of a chain in turn."""
        records = self.find(ref).records
        return (document for record in records for document in record.documents())

    def add_notes(self, record: RunRecord, notes: Iterable[Note]) -> None:
        """Add to the logbook of one of this store's runs."""
        self._refuse_archive()
        if isinstance(record, FolderRecord):
            add_notes(record.folder, notes)
            if self.url:
                self._records_on_server()  # Sends them on; a running run's own process does.
        else:
            assert isinstance(record, client.ServerRecord)
            record.add_notes(notes)

    def bench(self) -> list[Run]:
        """Return the run that holds the notes on the apparatus, if any. `runs` leaves it out."""
        records = self.records() if self.url else read_records(self.streams_root.glob(BENCH_UID))
        return chain(record for record in records if record.uid == BENCH_UID)

    def bench_notes(self) -> list[Note]:
        """Return the notes on the apparatus, oldest first."""
        return [note for run in self.bench() for note in run.notes]

    def add_bench_note(self, note: Note) -> None:
        self.prepare()
        folder = self.streams_root / BENCH_UID
        if not folder.exists():
            about = {"plan_name": "bench", "note": "It holds only the notes on the apparatus."}
            start = {"uid": BENCH_UID, "time": note.written_s, "format_version": FORMAT_VERSION}
            stop = {"uid": note.id, "time": note.written_s, "run_start": BENCH_UID}
            documents = ("start", start | about), ("stop", stop | {"exit_status": "success"})
            with draft_of(folder) as draft:
                draft.mkdir()
                write_journal(draft, self.next_stored_s(), documents)
        self.add_notes(FolderRecord(folder), [note])

    def records(self) -> list[RunRecord]:
        """Return every bluesky run, oldest first."""
        spooled = self._records_in_folder()
        if self.url is None:
            return list(spooled)
        by_uid = {each.uid: each for each in self._records_on_server()}
        self._latest_s = max((record.stored_s for record in by_uid.values()), default=0.0)
        for record in spooled:
            if served := by_uid.get(record.uid):
                record.notes_on_server = served.notes
            by_uid[record.uid] = record
        return sorted(by_uid.values(), key=lambda each: each.stored_s)

    def _records_on_server(self) -> list[RunRecord]:
        """Return the server's runs, having sent it whatever a dead writer left in the spool."""
        assert self.url
        try:
            client.probe(self.url)
        except client.UnreachableError as error:
            if not run_folders(self.root):  # Never yet reached: more likely mistyped than down.
                raise
            log.warning("%s (going on with the runs in %s alone)", error, self.root)
            self._is_server_away = True
            return []
        self._is_server_away = False
        marks = read_marks(self.root / "catalog")
        prints = {path.name: fingerprint(path) for path in run_folders(self.root)}
        if any(not each[0] and each != marks.get(uid) for uid, each in prints.items()):
            from bigg.store.catalog.catalog import feed

            if problem := feed(self.place):
                log.warning("%s", problem)
        return list(client.read_records(self.url))

    def _clear_spool(self, on_server: list[RunRecord]) -> None:
        """Delete the spooled runs that have ended and that the server holds whole, but the last."""
        served = {each.uid: each for each in on_server}
        folders = (path for path in run_folders(self.root) if path.name != BENCH_UID)
        for record in read_records(folders)[:-1]:
            copy = served.get(record.uid)
            if not (record.stop and copy and copy.stop):
                continue
            if set(record.notes) <= set(copy.notes) and copy.sizes() == record.sizes():
                # Hidden first: half a run must not pass for one.
                hidden = record.folder.rename(record.folder.with_name(f".{record.folder.name}"))
                shutil.rmtree(hidden, ignore_errors=True)

    def _records_in_folder(self) -> list[FolderRecord]:
        try:
            if self.root.is_file():
                raise InputError(f"the store {self.root} is a file; name a folder with --store")
            return read_records(run_folders(self.root))
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename or self.root}: {error.strerror}; "
                "check the store's permissions, or name another with --store"
            ) from None

    def __repr__(self) -> str:
        return f"Store({self.location!r})"
