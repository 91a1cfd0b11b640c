"""Sending a stored run's documents through callbacks."""

import math
import time
from collections.abc import Callable
from typing import Any

from bigg.core.errors import InputError
from bigg.playback.running_g import as_store
from bigg.store import Run, Store


def locate(run: Any, store: Any = None) -> tuple[Store, Run]:
    """Find `db[...]` in its own store; or a uid, its prefix, a scan id or "latest" in `store`."""
    if hasattr(run, "db"):
        store, run = run.db, run.start["uid"]
    if not isinstance(run, str | int | Run):
        raise InputError('Name a stored run: db[-1], a uid, a scan id, or "latest".')
    store = as_store(store)
    return store, store.find(run)


def replay(
    run: Any,
    *callbacks: Callable[[str, dict[str, Any]], object],
    speed: float = math.inf,
    store: Any = None,
    sleep: Callable[[float], object] = time.sleep,
) -> None:
    """Call each callback with every (name, document) of a run, through all of its chain.

    Parameters
    ----------
    run
        A header such as `db[-1]`, or a run's name in `store`.
    *callbacks
        Any bluesky callbacks.
    speed
        60 plays an hour in a minute. The time for which a resumed campaign stood still is skipped.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.
    sleep
        Waits for a number of seconds.

    Examples
    --------
    >>> from bigg import Session
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> names = []
    >>> replay(uid, lambda name, document: names.append(name))
    >>> names[0], names[-1]
    ('start', 'stop')
    """
    if not speed > 0:
        raise InputError(f"A replay cannot run at speed {speed}; give more than 0, such as 600.")
    store, run = locate(run, store)
    begun_s = first_s = 0.0
    for name, doc in store.documents(run):
        if name == "start":
            begun_s, first_s = time.monotonic(), doc["time"]
        elif name in ("event", "stop"):
            due_s = begun_s + (doc["time"] - first_s) / speed
            while (wait_s := due_s - time.monotonic()) > 0:
                sleep(min(wait_s, 1.0))
        for callback in callbacks:
            callback(name, doc)
