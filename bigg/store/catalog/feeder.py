"""A process of its own that uploads runs from the spool to a server.

Tiled takes seconds to import and a server can hang. Neither then touches the engine, and on the
twin the import overlaps the campaign.
"""

import atexit
import gc
import logging
import os
import threading
from contextlib import suppress
from functools import cache

from bigg.core.child import Child, ChildLost, Service
from bigg.store.location import Location

PATIENCE_S = 120.0
RETRY_S = 15.0

log = logging.getLogger(__name__)


class Feeder:
    """The parent's end. A thread passes on the requests, and repeats one that has failed."""

    def __init__(self, place: Location) -> None:
        self.problem: str | None = None
        self._place = place
        self._changed = threading.Condition()
        self._requested = self._tried = 0
        self._child: Child | None = None
        threading.Thread(target=self._relay, name="catalog feeder", daemon=True).start()
        atexit.register(self._finish)

    def request(self) -> None:
        """Have the server brought up to date. Returns at once."""
        with self._changed:
            self._requested += 1
            self._changed.notify_all()

    def wait(self) -> None:
        """Wait, but not for ever, until each request has been tried."""
        with self._changed:
            self._changed.wait_for(lambda: self._tried == self._requested, PATIENCE_S)

    def _relay(self) -> None:
        while True:
            with self._changed:
                retry_s = RETRY_S if self.problem else None
                self._changed.wait_for(lambda: self._tried < self._requested, retry_s)
                requested = self._requested
            problem = self._feed()
            if problem and not self.problem:
                log.warning("%s (the run is safe on this computer, and will follow)", problem)
            with self._changed:
                self.problem, self._tried = problem, requested
                self._changed.notify_all()

    def _feed(self) -> str | None:
        try:
            if self._child is None or not self._child.is_alive:
                self._child = Child(f"{__name__}:Uploader")
            return self._child.call("feed", self._place)
        except (OSError, ChildLost):
            return "the process that feeds the catalog has died"

    def _finish(self) -> None:
        with suppress(KeyboardInterrupt):
            self.wait()
        if self._tried < self._requested:
            log.warning("the catalog still lags; whoever opens the store next will complete it")
        if self._child:
            self._child.close()


@cache
def shared_feeder(place: Location, key: str | None) -> Feeder:
    """Return this process's feeder for a server and a key, which its child inherits."""
    return Feeder(place)


class Uploader(Service):
    """The child's end."""

    def __init__(self) -> None:
        os.environ["TILED_RETRY_ATTEMPTS"] = "1"  # We retry, from what it holds.
        for descriptor in (1, 2):  # The parent tells of what goes wrong.
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)

        from bigg.store.catalog.catalog import feed

        self.feed = feed
        gc.freeze()  # Else each full collection walks all that Tiled has imported.

    def on_hang_up(self) -> None:
        os._exit(0)  # Whoever opens the store next carries on.
