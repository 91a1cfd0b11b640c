"""Keeps a worker at a campaign: one that dies or hangs is replaced, and the next resumes."""

import itertools
import time
import traceback
from contextlib import suppress

from bigg.core.child import Child, ChildLost
from bigg.core.errors import BiggError
from bigg.core.text import say
from bigg.core.units import format_duration
from bigg.session.alerts import Messenger
from bigg.session.assembly import open_bench
from bigg.store import Store
from bigg.unattended.request import BenchUnsafe, EndedEarly, RunRequest, StopFlag, resume_hint
from bigg.unattended.resume import progress_of

WORKER = "bigg.unattended.worker:Worker"
_POLL_S = 0.2
_DOUBLINGS = 6


def supervise(
    request: RunRequest, stop: StopFlag, messenger: Messenger, has_waited: bool = False
) -> None:
    """Have workers carry out `request`.

    A bench that will not open is refused at once while someone is there to see it. Later, or if
    the start `has_waited`, it may yet come back, and is tried again.
    """
    limits = request.config.supervisor
    in_a_row, progress = 0, None
    for launches in itertools.count():
        try:
            return _run_worker(request, stop)
        except EndedEarly:
            raise
        except ChildLost as fate:
            problem = f"The worker {fate}"
        except BiggError as error:
            if not (launches or has_waited):
                raise
            problem = str(error).rstrip(".")
        except Exception as error:  # A laboratory's own plan may raise anything.
            say("".join(traceback.format_exception_only(error)))
            problem = f"The worker died of {error!r}"
        uid, reached = _progress(request)
        name = f"run {uid[:8]}" if uid else "a new run"
        in_a_row, progress = in_a_row + 1 if reached == progress else 1, reached
        if in_a_row > limits.restarts:
            problem += f". Giving up after {limits.restarts} restarts in a row"
            break
        if not stop.is_asked:
            wait_s = limits.backoff * 2 ** min(in_a_row - 1, _DOUBLINGS)
            news = f"Restart {in_a_row} of {limits.restarts} follows in {format_duration(wait_s)}."
            messenger.send("warning", f"{name} lost its worker", f"{problem}. {news}")
            say(f"{problem}. {news}")
            end_s = time.monotonic() + wait_s
            while time.monotonic() < end_s and not stop.is_asked:
                time.sleep(_POLL_S)
        if stop.is_asked:
            problem += ". Stopped"
            break
    unparked = _park(request)
    state = f"may not be parked: {unparked}" if unparked else "is parked"
    message = f"{problem}; the bench {state}.{resume_hint(uid)}"
    messenger.send("failure", f"{name} has ended early", message)
    raise (BenchUnsafe if unparked else EndedEarly)(message)


def _run_worker(request: RunRequest, stop: StopFlag) -> None:
    silence_s, worker = request.config.supervisor.silence, Child(WORKER)
    try:
        say(f"Supervising the worker, process {worker.pid}.")
        worker.call("acquire", request, silence_s=silence_s, is_given_up=lambda: stop.is_asked)
    finally:
        worker.close(silence_s)


def _progress(request: RunRequest) -> tuple[str | None, object]:
    """Return the campaign's uid, and something that changes with each dwell, row and swing."""
    with suppress(BiggError):  # The next worker will report a store that cannot be read.
        store = Store(request.store)
        if run := store.launched(request.launch):
            stored = store.load(run)
            progress, rows = progress_of(stored), len(stored.tables.get("primary", ()))
            return run.uid, (progress.dwells + rows, progress.block_swings)
    return None, (0, (0, 0, 0))


def _park(request: RunRequest) -> str:
    """Park the bench in place of a worker that could not, and return any reason why that failed."""
    try:
        open_bench(request.config, Store(request.store).streams_root).close()
    except BiggError as error:
        return str(error).rstrip(".")
    return ""
