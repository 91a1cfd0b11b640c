"""The callback that stores a RunEngine's documents."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from event_model import unpack_datum_page, unpack_event_page

from bigg.devices.runtime.flyer import names_stream_file
from bigg.store.catalog.feeder import Feeder
from bigg.store.folder.journal import Journal


class Writer:
    """Stores run after run: each document goes to the run's journal at once.

    A fault of the disk or the server raises nothing. With a server, `feeder` uploads from the
    journal: on a real-time bench after every event, and never waited for; on the twin at the end
    of the run, which waits for it.
    """

    def __init__(
        self, runs: Path, feeder: Feeder | None, real_time: bool, next_stored_s: Callable[[], float]
    ) -> None:
        self._runs = runs
        self._next_stored_s = next_stored_s
        self._feeder = feeder
        self._real_time = real_time
        self._journals: list[Journal] = []
        self._owners: dict[str, Journal] = {}  # By the uid of a start, descriptor or resource.
        self._own_resources: set[str] = set()

    @property
    def problem(self) -> str | None:
        """Why documents are waiting in memory, where a kill would lose them. Pause on this."""
        return next((each.problem for each in self._journals if each.problem), None)

    @property
    def catalog_problem(self) -> str | None:
        """Why the server lags. Nothing is at risk: it catches up from the journal."""
        return self._feeder.problem if self._feeder else None

    def __call__(self, name: str, doc: Any) -> None:
        if name in ("event_page", "datum_page"):
            unpack: Any = unpack_event_page if name == "event_page" else unpack_datum_page
            for each in unpack(doc):
                self(name.removesuffix("_page"), each)
            return
        if name == "start":
            self._begin(doc["uid"])
        parents = (doc.get(key) for key in ("run_start", "descriptor", "resource"))
        parent = doc["uid"] if name == "start" else next(filter(None, parents), "")
        if (journal := self._owners.get(parent)) is None:
            return  # Of a run that began before this writer was subscribed.
        if name == "stream_resource" and names_stream_file(doc):
            self._own_resources.add(doc["uid"])
        # Most lines only number the rows of our stream files, and can be derived from those.
        journal.append(name, doc, is_copied=doc.get("stream_resource") not in self._own_resources)
        if self._real_time and (name == "start" or "position" in doc.get("data", ())):
            journal.secure()  # A run is about to be reported as begun, or a dwell as done.
        if name in ("descriptor", "resource"):
            self._owners[doc["uid"]] = journal
        elif name == "stop":
            self._end(journal)
        elif self._feeder and (name == "start" or (name == "event" and self._real_time)):
            self._feeder.request()

    def _begin(self, uid: str) -> None:
        stored_s = self._next_stored_s()
        journal = self._owners[uid] = Journal(self._runs / uid)
        self._journals = [*(each for each in self._journals if not each.closed.is_set()), journal]
        journal.append("stored", {"time": stored_s})

    def _end(self, journal: Journal) -> None:
        self._owners = {uid: each for uid, each in self._owners.items() if each is not journal}
        journal.close()
        if self._feeder:
            self._feeder.request()
            if not self._real_time:
                self._feeder.wait()
