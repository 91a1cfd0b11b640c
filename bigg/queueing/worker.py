"""The queue server's environment: the process that owns the bench and runs the plans."""

import hashlib
import inspect
import json
import os
import signal
import threading
import time
import uuid
from contextlib import suppress
from functools import partial, wraps
from multiprocessing.util import Finalize
from operator import attrgetter
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.plans as bp
from bluesky.utils import DuringTask, MsgGenerator

from bigg import plans
from bigg.core.config import Config
from bigg.devices.bench import Bench
from bigg.plans.wrapper import Plan, procedures
from bigg.queueing.server import STOP_FILE, mark_worker
from bigg.session.rehearsal import settings_for
from bigg.session.session import Session
from bigg.shell.names import config_from_environment, devices
from bigg.unattended.request import StopFlag
from bigg.unattended.resume import resume_run

# The other stubs store nothing outside a run, so they are of no use in a queue.
_STUBS = (plans.lock_servo, plans.move_masses, plans.release, plans.hold, plans.park)
_STOCK_PLANS = (bp.count, bp.scan, bp.list_scan, bps.mv, bps.sleep)
_ABORT_S = 60.0
_POLL_S = 0.2


class HeedSignals(DuringTask):
    """Waits for a plan in slices. Else a signal that another thread took would wait for its end."""

    def block(self, blocking_event: threading.Event) -> None:
        while not blocking_event.wait(_POLL_S):
            pass


def open_environment() -> dict[str, Any]:
    """Open the bench of $BIGG_CONFIG on the store $BIGG_STORE, and return the worker's names."""
    config = config_from_environment()
    session = Session(config, context_managers=[], during_task=HeedSignals())
    mark, stop = mark_worker(session.store.root), StopFlag()

    def close() -> None:
        try:
            session.close()
        finally:
            mark.release()

    def leave_when_asked() -> None:
        while not (stop.is_asked or (session.store.root / STOP_FILE).exists()):
            time.sleep(_POLL_S)
        try:
            session.bench.guard.is_leaving = True
            with suppress(RuntimeError):  # No plan is running.
                session.RE.abort("the queue server was stopped")
            give_up_s = time.monotonic() + _ABORT_S
            while session.RE.state != "idle" and time.monotonic() < give_up_s:
                time.sleep(0.05)
            close()
        finally:
            os._exit(0)

    # A process of multiprocessing ends without running what atexit holds.
    Finalize(None, close, exitpriority=10)
    signal.signal(signal.SIGTERM, stop.ask)
    threading.Thread(target=leave_when_asked, daemon=True).start()
    items = _Items(session)
    return {
        **devices(session.bench),
        **{name: items.procedure(plan) for name, plan in procedures(config.procedures).items()},
        **{plan.__name__: items.stub(plan) for plan in _STUBS},
        **{plan.__name__: items.stock_plan(plan) for plan in _STOCK_PLANS},
        "RE": session.RE,
    }


class _Items:
    """Makes plans into what a client can queue: it sends only JSON, and so no bench."""

    def __init__(self, session: Session) -> None:
        self._session, self._config = session, session.config
        self._is_open = True

    def procedure(self, plan: Plan[Any]) -> Plan[Any]:
        def item(
            *args: Any, set: dict[str, Any] | None = None, launch: str = "", **kwargs: Any
        ) -> MsgGenerator[Any]:
            # An item that was edited since its run began is another one.
            text = json.dumps([plan.__name__, args, kwargs, set], sort_keys=True)
            launch = f"{launch or uuid.uuid4()}/{hashlib.sha256(text.encode()).hexdigest()[:8]}"
            md = kwargs.pop("md", None) or {}
            config = settings_for(self._config, set) if set else self._config
            bench, store = self._bench(config), self._session.store
            run = store.launched(launch)
            if run and run.status != "success":
                return (yield from resume_run(bench, store.load(run), md=md))
            return (yield from plan(bench, *args, **kwargs, md=md | {"launch": launch}))

        return _described(item, plan)

    def stub(self, plan: Plan[Any]) -> Plan[Any]:
        def item(*args: Any, **kwargs: Any) -> MsgGenerator[Any]:
            return (yield from plan(self._bench(self._config), *args, **kwargs))

        return _described(item, plan)

    def stock_plan(self, plan: Plan[Any]) -> Plan[Any]:
        @wraps(plan)
        def item(*args: Any, **kwargs: Any) -> MsgGenerator[Any]:
            now = partial(_on_bench, devices(self._bench(self._config)))
            return (yield from plan(*now(args), **{key: now(x) for key, x in kwargs.items()}))

        return item

    def _bench(self, config: Config) -> Bench:
        """Return the bench, opened again if it has other settings, or failed to open."""
        if config != self._session.config or not self._is_open:
            self._is_open = False
            self._session.reopen(config)
            self._is_open = True
        return self._session.bench


def _on_bench(present: dict[str, Any], value: Any) -> Any:
    """Return an argument with the `present` devices in place of those of an earlier bench."""
    if isinstance(value, list | tuple):
        return [_on_bench(present, each) for each in value]
    root = getattr(value, "root", value)
    if not (device := present.get(getattr(root, "name", ""))):
        return value
    return device if root is value else attrgetter(value.dotted_name)(device)


def _described(item: Plan[Any], plan: Plan[Any]) -> Plan[Any]:
    """Give `item` the name and the parameters of `plan`, less the bench, and then its own."""
    # The server checks arguments against the annotations. They also keep it from taking the text
    # "servo" for the device of that name.
    _, *given = inspect.signature(plan).parameters.values()
    own = [x for x in inspect.signature(item).parameters.values() if x.kind is x.KEYWORD_ONLY]
    kept = [each for each in given if each.name not in ("progress", "set")]
    item.__signature__ = inspect.Signature(sorted(kept + own, key=attrgetter("kind")))  # type: ignore[attr-defined]
    item.__name__, item.__doc__ = plan.__name__, plan.__doc__
    return item
