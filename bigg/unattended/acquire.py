"""Carrying out one step in this process."""

import io
import threading
from collections.abc import Callable
from contextlib import redirect_stdout, suppress
from typing import Any

from bluesky import RunEngine
from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg.core.errors import BiggError
from bigg.devices.bench import Bench
from bigg.plans.wrapper import arguments_of, find_procedure
from bigg.session.progress import showing_progress
from bigg.session.session import Session
from bigg.store import Store
from bigg.unattended.request import BenchUnsafe, EndedEarly, RunRequest, StopFlag, resume_hint
from bigg.unattended.resume import check_resumable, resume_run, twin_start_s

_POLL_S = 0.1


class AbortOnStop(DuringTask):
    """What the main thread does during a plan: it aborts the plan once a stop is asked for."""

    def __init__(self, stop: StopFlag, engine: Callable[[], RunEngine]) -> None:
        self._stop, self._engine = stop, engine

    def block(self, blocking_event: threading.Event) -> None:
        while not blocking_event.wait(_POLL_S):
            if self._stop.is_asked and self._engine().state == "running":
                with suppress(RuntimeError):  # The plan has just ended by itself.
                    self._engine().abort("asked to stop")


def acquire(
    request: RunRequest,
    stop: StopFlag,
    on_open: Callable[[Bench], None] | None = None,
    way_on: Callable[[str | None], str] = resume_hint,
) -> Any:
    """Begin or resume the run, park the bench, and return what its plan returns.

    Raises `EndedEarly` once a run has begun or a stop was asked for; other errors came earlier.
    Its message ends with what `way_on` says for the run's uid.
    """
    store = Store(request.store)
    run = store.launched(request.launch)
    config, seed, start_s, stored = request.config, request.seed, 0.0, None
    is_as_planned = run and request.duration_s in (None, run.latest_start.get("duration_s"))
    if run and run.status == "success" and is_as_planned:
        return None
    if run:
        stored = store.load(run)
        config = config.model_copy(update={"blinding": stored.config.blinding})  # Now sealed.
        check_resumable(stored, config, request.duration_s)
        seed, start_s = run.start["seed"], twin_start_s(stored)
    uid, has_begun = run.uid if run else None, False

    def note_start(name: str, start: dict[str, str]) -> None:
        nonlocal uid, has_begun
        uid, has_begun = uid or start["uid"], True

    during_task = AbortOnStop(stop, lambda: session.RE)
    options = {"context_managers": [], "during_task": during_task, "call_returns_result": True}
    cause = unparked = ""
    try:
        with Session(config, request.store, seed=seed, start_s=start_s, **options) as session:
            bench = session.bench
            bench.guard.is_leaving = True
            session.RE.subscribe(note_start, "start")
            if on_open:
                on_open(bench)
            if stored:
                plan = resume_run(bench, stored, request.duration_s, request.md)
            else:
                procedure = find_procedure(request.plan, config.procedures)
                arguments = arguments_of(procedure, request.arguments)
                plan = procedure(bench, **arguments, md=request.md | {"launch": request.launch})
            del stored  # Its tables are not kept for days.
            # The engine prints as it aborts, and stdout is for the result.
            with showing_progress(session), redirect_stdout(io.StringIO()):
                try:
                    if not stop.is_asked:
                        with suppress(RunEngineInterrupted):
                            outcome: Any = session.RE(plan)
                except BiggError as error:  # Kept here, since a failure to park would hide it.
                    if not has_begun:
                        raise
                    cause = f": {str(error).rstrip('.')}"
    except BiggError as error:
        if not has_begun:
            raise
        unparked = f" The bench may not be parked: {str(error).rstrip('.')}."
    if cause or unparked:
        kind = BenchUnsafe if unparked else EndedEarly
        raise kind(f"The run has ended{cause}.{unparked}{way_on(uid)}")
    if stop.is_asked:
        raise EndedEarly(f"Stopped, and the bench is parked.{way_on(uid)}")
    return outcome.plan_result
