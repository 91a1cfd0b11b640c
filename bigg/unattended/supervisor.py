"""Keeps a worker at a campaign: one that dies or hangs is replaced, and the next resumes."""

import itertools
import json
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from bigg.core.errors import BiggError, InputError
from bigg.core.text import say
from bigg.core.units import format_duration
from bigg.session.alerts import Messenger
from bigg.unattended.request import BenchUnsafe, EndedEarly, RunRequest, StopFlag, resume_hint

WORKER = (sys.executable, "-P", "-m", "bigg.unattended.worker")
_POLL_S = 0.2
_DOUBLINGS = 6


def supervise(
    request: RunRequest, stop: StopFlag, messenger: Messenger, has_waited: bool = False
) -> str:
    """Have workers carry out `request`, and return the campaign's uid.

    A bench that will not open is refused at once while someone is there to see it. Later, or if
    the start `has_waited`, it may yet come back, and is tried again.
    """
    limits = request.config.supervisor
    in_a_row, progress = 0, None
    for launches in itertools.count():
        report = _run_worker(request, stop)
        if "uid" in report:
            return report["uid"]
        problem, kind = report["problem"], report.get("kind")
        if kind in ("ended", "unsafe"):
            raise (BenchUnsafe if kind == "unsafe" else EndedEarly)(problem)
        if kind and not (launches or has_waited):
            raise (InputError if kind == "input" else BiggError)(problem)
        problem = problem.rstrip(".")
        uid, reached = _progress(request)
        in_a_row, progress = in_a_row + 1 if reached == progress else 1, reached
        if in_a_row > limits.restarts:
            problem += f". Giving up after {limits.restarts} restarts in a row"
            break
        if not stop.is_asked:
            wait_s = limits.backoff * 2 ** min(in_a_row - 1, _DOUBLINGS)
            news = f"Restart {in_a_row} of {limits.restarts} follows in {format_duration(wait_s)}."
            messenger.send("warning", f"{_name(uid)} lost its worker", f"{problem}. {news}")
            _tell(f"{problem}. {news}")
            end_s = time.monotonic() + wait_s
            while time.monotonic() < end_s and not stop.is_asked:
                time.sleep(_POLL_S)
        if stop.is_asked:
            problem += ". Stopped"
            break
    unparked = _park(request)
    state = f"may not be parked: {unparked}" if unparked else "is parked"
    message = f"{problem}; the bench {state}.{resume_hint(uid)}"
    messenger.send("failure", f"{_name(uid)} has ended early", message)
    raise (BenchUnsafe if unparked else EndedEarly)(message)


def _run_worker(request: RunRequest, stop: StopFlag) -> dict[str, Any]:
    """Run one worker to its end, and return its report, or one of what became of it."""
    silence_s = request.config.supervisor.silence
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    # The request goes through a pipe: anyone can read a command line, and alerts hold tokens.
    worker = subprocess.Popen(
        WORKER, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | {"PYTHONPATH": path}
    )
    assert worker.stdin
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(worker.stdout, lines), daemon=True).start()
    report: dict[str, Any] = {}
    quiet_s = 0.0  # Counted in waits, so that it stands still while we are suspended too.
    try:
        _tell(f"Supervising the worker, process {worker.pid}.")
        with suppress(OSError):
            worker.stdin.write(pickle.dumps(request))
            worker.stdin.flush()
        while quiet_s < silence_s:
            if stop.is_asked:
                with suppress(OSError):
                    worker.stdin.close()  # As our own death would, this makes it park and end.
            try:
                line = lines.get(timeout=_POLL_S)
            except queue.Empty:
                quiet_s += _POLL_S
                continue
            if not line:
                with suppress(subprocess.TimeoutExpired):
                    worker.wait(silence_s)
                break
            report, quiet_s = json.loads(line) or report, 0.0
        status = worker.poll()
    finally:
        worker.kill()
        worker.wait()
        with suppress(OSError):
            worker.stdin.close()
    if status is None:
        fate = f"hung for {format_duration(silence_s)}, and was killed"
    elif status < 0:
        fate = f"died of signal {-status} ({signal.strsignal(-status)})"
    else:
        fate = f"died with status {status}"
    return report or {"problem": f"The worker {fate}"}


def _listen(pipe: Iterable[bytes], lines: "queue.SimpleQueue[bytes]") -> None:
    for line in pipe:
        if line.endswith(b"\n"):
            lines.put(line)
    lines.put(b"")


def _progress(request: RunRequest) -> tuple[str | None, object]:
    """Return the campaign's uid, and something that changes with each dwell, row and swing."""
    from bigg.store import Store
    from bigg.unattended.resume import progress_of

    with suppress(BiggError):  # The next worker will report a store that cannot be read.
        if run := request.find():
            stored = Store(request.store).load(run)
            progress, rows = progress_of(stored), len(stored.tables.get("primary", ()))
            return run.uid, (progress.dwells + rows, progress.block_swings)
    return None, (0, (0, 0, 0))


def _park(request: RunRequest) -> str:
    """Park the bench in place of a worker that could not, and return any reason why that failed."""
    from bigg.session.assembly import open_bench
    from bigg.store import Store

    try:
        open_bench(request.config, Store(request.store).streams_root).close()
    except BiggError as error:
        return str(error).rstrip(".")
    return ""


def _tell(line: str) -> None:
    with suppress(OSError):  # Nobody may be there any more.
        say(line)


def _name(uid: str | None) -> str:
    return f"run {uid[:8]}" if uid else "a new run"
