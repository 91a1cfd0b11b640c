"""Carrying out a campaign in this process."""

import io
import logging
import threading
from collections.abc import Callable
from contextlib import redirect_stdout, suppress

from bluesky import RunEngine
from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg.core.errors import BiggError
from bigg.devices.bench import Bench
from bigg.plans import g_run
from bigg.session.progress import showing_progress
from bigg.session.session import Session
from bigg.store import Store
from bigg.unattended.order import Ended, Order, Stop, way_on
from bigg.unattended.resume import check_resumable, resume_run, twin_start_s

_POLL_S = 0.1


class Attending(DuringTask):
    """What the main thread does during a plan: it aborts the plan once a stop is asked for."""

    def __init__(self, stop: Stop, engine: Callable[[], RunEngine]) -> None:
        self._stop, self._engine = stop, engine

    def block(self, blocking_event: threading.Event) -> None:
        while not blocking_event.wait(_POLL_S):
            if self._stop.is_asked and self._engine().state == "running":
                with suppress(RuntimeError):  # The plan has just ended by itself.
                    self._engine().abort("asked to stop")


def acquire(order: Order, stop: Stop, on_open: Callable[[Bench], None] | None = None) -> str:
    """Begin or resume the campaign, park the bench, and return the campaign's uid.

    Raises `Ended` once a run has begun or a stop was asked for; any other error came before that.
    """
    logging.getLogger("bluesky").setLevel(logging.CRITICAL)  # Its tracebacks repeat our sentence.
    logging.getLogger("ophyd").setLevel(logging.CRITICAL)
    run, config, seed, start_s, stored = order.find(), order.config, order.seed, 0.0, None
    if run and run.status == "success":
        return run.uid
    if run:
        stored = Store(order.store).load(run)
        config = config.model_copy(update={"blinding": stored.config.blinding})  # Now sealed.
        check_resumable(stored, config)
        seed, start_s = run.start["seed"], twin_start_s(stored)
    uid, has_begun = run.uid if run else None, False

    def note_start(name: str, start: dict[str, str]) -> None:
        nonlocal uid, has_begun
        uid, has_begun = uid or start["uid"], True

    attending = Attending(stop, lambda: session.RE)
    options = {"context_managers": [], "during_task": attending}
    cause = unparked = ""
    try:
        with Session(config, order.store, seed=seed, start_s=start_s, **options) as session:
            bench = session.bench
            bench.guard.is_leaving = True
            session.RE.subscribe(note_start, "start")
            if on_open:
                on_open(bench)
            if stored:
                plan, stored = resume_run(bench, stored), None  # Its tables are not kept for days.
            else:
                md = {"launch": order.launch}
                plan = g_run(bench, order.mode, order.duration_s, note=order.note, md=md)
            # The engine prints as it aborts, and stdout is for the result.
            with showing_progress(session), redirect_stdout(io.StringIO()):
                try:
                    if not stop.is_asked:
                        with suppress(RunEngineInterrupted):
                            session.RE(plan)
                except BiggError as error:  # Kept here, since a failure to park would hide it.
                    if not has_begun:
                        raise
                    cause = f": {str(error).rstrip('.')}"
    except BiggError as error:
        if not has_begun:
            raise
        unparked = f" The bench may not be parked: {str(error).rstrip('.')}."
    if cause or unparked:
        raise Ended(f"The run has ended{cause}.{unparked}{way_on(uid)}")
    if stop.is_asked:
        raise Ended(f"Stopped, and the bench is parked.{way_on(uid)}")
    assert uid
    return uid
