"""The one thread in which the bench acts. One job at a time keeps the interlocks free of races."""

import math
import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Protocol

from bigg.core.clock import Clock, VirtualClock
from bigg.core.errors import Fault, InterlockError

_IDLE_S = 0.2


class Duty(Protocol):
    """What the job thread does from time to time, while a job waits and between jobs."""

    def due_s(self) -> float:
        """Return when it is next to be done, on the bench's clock."""

    def perform(self) -> None:
        """A `Fault` ends the job that is waiting."""

    def failed_while_idle(self, fault: Fault) -> None:
        """Take a fault that `perform` raised while there was no job to end."""


class Status:
    """That of a job, as bluesky expects one. ophyd's would start a thread for each."""

    def __init__(self) -> None:
        self._future: Future[None] = Future()

    def finish(self, error: BaseException | None = None) -> "Status":
        if error:
            self._future.set_exception(error)
        else:
            self._future.set_result(None)
        return self

    @property
    def done(self) -> bool:
        return self._future.done()

    @property
    def success(self) -> bool:
        return self.done and self._future.exception() is None

    def add_callback(self, callback: Callable[["Status"], object]) -> None:
        self._future.add_done_callback(lambda _: callback(self))

    def exception(self, timeout: float | None = 0.0) -> BaseException | None:
        return self._future.exception(timeout)

    def wait(self, timeout: float | None = None) -> None:
        """Block until the job has ended, and raise what it raised."""
        self._future.result(timeout)

    def __repr__(self) -> str:
        return "running" if not self.done else str(self.exception() or "done")


class Cancelled(Exception):
    """Raised inside a job that was asked to end."""


@dataclass(eq=False)
class _Job:
    owner: object
    work: Callable[[], object]
    status: Status
    cancelled: threading.Event = field(default_factory=threading.Event)


class Jobs:
    """Runs blocking work in order, so that the RunEngine stays free to pause."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        # How soon a sleeping job notices that it was cancelled.
        self._slice_s = 600.0 if isinstance(clock, VirtualClock) else 0.5
        self._queue: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._open: list[_Job] = []
        self._is_closed = False
        self._is_hurried = False
        self.duties: list[Duty] = []
        self.beats = 0
        """Grows at least every few seconds while jobs get on, in a long wait too."""
        self._thread = threading.Thread(target=self._serve, name="bench", daemon=True)
        self._thread.start()

    def submit(self, owner: object, work: Callable[[], object]) -> Status:
        """Queue `work`. A cancelled job's status succeeds: whoever cancels it tells the plan."""
        if self._is_closed:
            raise InterlockError("The bench is parked and closed; open it again to go on.")
        job = _Job(owner, work, Status())
        self._open.append(job)
        self._queue.put(job)
        return job.status

    def cancel(self, owner: object = None) -> None:
        """End the jobs of `owner`, or all, at their next `sleep`. Those not begun never begin."""
        for job in list(self._open):
            if owner is None or job.owner is owner:
                job.cancelled.set()

    def check(self) -> None:
        """Raise `Cancelled` inside a job that is to end."""
        self.beats += 1
        if self._open and self._open[0].cancelled.is_set():
            raise Cancelled

    def sleep(self, seconds: float, until: Callable[[], bool] = bool) -> None:
        """Let time pass inside a job, or less if `until()`; raises `Cancelled` if it is to end."""
        end_s = self._clock.now() + seconds
        while True:
            self.check()
            next_duty_s = self.do_duties()
            now_s = self._clock.now()
            if end_s - now_s < 1e-7 or until():
                return
            self._clock.sleep(min(end_s - now_s, self._slice_s, max(next_duty_s - now_s, 1e-3)))

    def keep_watch(self) -> None:
        """Perform the duties that are due, if the caller is a job that waits for something else."""
        if self.may_wait:
            self.beats += 1
            self.do_duties()

    @property
    def may_wait(self) -> bool:
        """Whether the caller is a job that can afford to wait for a silent instrument."""
        return threading.current_thread() is self._thread and not self._is_hurried

    @contextmanager
    def hurried(self) -> Iterator[None]:
        """Make `may_wait` false meanwhile."""
        before, self._is_hurried = self._is_hurried, True
        try:
            yield
        finally:
            self._is_hurried = before

    def do_duties(self) -> float:
        """Perform those that are due, and return when the next one is."""
        return min(map(self._do_if_due, list(self.duties)), default=math.inf)

    def _do_if_due(self, duty: Duty) -> float:
        if (due_s := duty.due_s()) > self._clock.now():
            return due_s
        with self.hurried():
            duty.perform()
        return duty.due_s()

    def close(self) -> None:
        """Cancel every job, wait for the thread to end, and refuse further ones."""
        self._is_closed = True
        self.cancel()
        self._queue.put(None)
        self._thread.join()
        self._open.clear()

    def _next_job(self) -> _Job | None:
        if self._clock.simulated:  # No time passes between jobs.
            return self._queue.get()
        while True:
            for duty in list(self.duties):
                try:
                    if not self._is_closed:
                        self._do_if_due(duty)
                except Fault as fault:
                    duty.failed_while_idle(fault)
            with suppress(queue.Empty):
                return self._queue.get(timeout=_IDLE_S)

    def _serve(self) -> None:
        while job := self._next_job():
            error = None
            try:
                if not job.cancelled.is_set():
                    job.work()
            except Cancelled:
                pass
            except Exception as raised:
                # Nobody waits for a cancelled job; its fault would strike the plan at random.
                is_moot = job.cancelled.is_set() and isinstance(raised, Fault)
                error = None if is_moot else raised
            self.beats += 1
            self._open.remove(job)
            job.status.finish(error)
