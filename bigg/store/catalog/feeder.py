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

PATIENCE_S = 120.0
RETRY_S = 15.0
_SETTINGS = ("BIGG_API_KEY", "TILED_API_KEY", "BIGG_SPOOL")  # These may change meanwhile.

log = logging.getLogger(__name__)


class Feeder:
    """The parent's end. A thread passes on one request at a time, and repeats those that fail."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._wanted: dict[str, None] = {}  # An ordered set of locations.
        self._is_busy = False
        self._problems: dict[str, str] = {}
        self._child: Child | None = None
        with suppress(OSError):  # The first request tries again, and reports it.
            self._spawn()
        threading.Thread(target=self._relay, name="catalog feeder", daemon=True).start()
        atexit.register(self._finish)

    def request(self, location: str) -> None:
        """Have the catalog of the store at `location` brought up to date. Returns at once."""
        with self._changed:
            self._wanted[location] = None
            self._changed.notify_all()

    def wait(self) -> None:
        """Wait, but not for ever, until each request has been tried."""
        with self._changed:
            self._changed.wait_for(lambda: not (self._wanted or self._is_busy), PATIENCE_S)

    def problem(self, location: str) -> str | None:
        return self._problems.get(location)

    def _spawn(self) -> Child:
        if self._child is None or not self._child.is_alive:
            self._child = Child(f"{__name__}:Uploader")
        return self._child

    def _relay(self) -> None:
        while True:
            with self._changed:
                if not self._changed.wait_for(lambda: self._wanted, RETRY_S):
                    self._wanted = dict.fromkeys(self._problems)
                    continue
                location = next(iter(self._wanted))
                del self._wanted[location]
                self._is_busy = True
            problem = self._ask(location)
            if problem is None:
                self._problems.pop(location, None)
            else:
                if location not in self._problems:
                    log.warning("%s (the run is safe on this computer, and will follow)", problem)
                self._problems[location] = problem
            with self._changed:
                self._is_busy = False
                self._changed.notify_all()

    def _ask(self, location: str) -> str | None:
        settings = {key: os.environ.get(key, "") for key in _SETTINGS}
        try:
            return self._spawn().call("feed", location, settings)
        except (OSError, ChildLost):
            return "the process that feeds the catalog has died"

    def _finish(self) -> None:
        with suppress(KeyboardInterrupt):
            self.wait()
        if self._wanted or self._is_busy:
            log.warning("the catalog still lags; whoever opens the store next will complete it")
        if self._child:
            self._child.close()


@cache
def shared_feeder() -> Feeder:
    """Return this process's one feeder, which starts to load Tiled at once."""
    return Feeder()


class Uploader(Service):
    """The child's end."""

    def __init__(self) -> None:
        os.environ["TILED_RETRY_ATTEMPTS"] = "1"  # We retry, from what it holds.
        for descriptor in (1, 2):  # The parent tells of what goes wrong.
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)

        from bigg.store.catalog.catalog import feed

        self._feed = feed
        gc.freeze()  # Else each full collection walks all that Tiled has imported.

    def feed(self, location: str, settings: dict[str, str]) -> str | None:
        """Bring the catalog up to date, and return what went wrong, if anything."""
        os.environ.update(settings)
        try:
            return self._feed(location)
        except Exception as error:
            return f"the catalog of {location} cannot be written: {error}".splitlines()[0]

    def on_hang_up(self) -> None:
        os._exit(0)  # Whoever opens the store next carries on.
