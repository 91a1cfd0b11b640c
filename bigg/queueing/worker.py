"""The queue server's environment: the process that owns the bench and runs the plans."""

import inspect
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.util import Finalize
from typing import Any

import bluesky.plan_stubs as bps
import bluesky.plans as bp
from bluesky.utils import DuringTask, MsgGenerator

from bigg import plans
from bigg.devices.bench import Bench
from bigg.queueing.server import mark_worker
from bigg.session.session import Session
from bigg.shell.names import config_from_environment, devices, own_plans

# The other stubs store nothing outside a run, so they are of no use in a queue.
_PLANS = (
    *("g_run", "commission", "find_extrema", "noise_spectrum", "loop_response"),
    *("lock_servo", "move_masses", "release", "hold", "park"),
)
_NOT_FOR_CLIENTS = ("bench", "progress")
_ABORT_S = 60.0


def open_environment() -> dict[str, Any]:
    """Open the bench of $BIGG_CONFIG on the store $BIGG_STORE, and return the worker's names."""
    session = Session(config_from_environment(), context_managers=[], during_task=DuringTask())
    mark = mark_worker(session.store.root)

    def close() -> None:
        try:
            session.close()
        finally:
            mark.release()

    def leave() -> None:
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
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=leave).start())
    return {
        **devices(session.bench),
        **{name: _on_bench(getattr(plans, name), session.bench) for name in _PLANS},
        **{
            name: _on_bench(plan, session.bench) for name, plan in own_plans(session.config).items()
        },
        **{plan.__name__: plan for plan in (bp.count, bp.scan, bp.list_scan, bps.mv, bps.sleep)},
        "RE": session.RE,
    }


def _on_bench(plan: Callable[..., Any], bench: Bench) -> Callable[..., MsgGenerator[Any]]:
    """Return `plan` without its first parameter, since a client can send only JSON."""

    def bound(*arguments: Any, **options: Any) -> MsgGenerator[Any]:
        return (yield from plan(bench, *arguments, **options))

    # The server checks arguments against the annotations. They also keep it from taking the text
    # "servo" for the device of that name.
    parameters = inspect.signature(plan).parameters.values()
    kept = [each for each in parameters if each.name not in _NOT_FOR_CLIENTS]
    bound.__signature__ = inspect.Signature(kept)  # type: ignore[attr-defined]
    bound.__name__, bound.__doc__ = plan.__name__, plan.__doc__
    return bound
