"""Noticing a pause or a fault, and making the bench ready to go on."""

import math
from collections.abc import Callable
from typing import Any

import bluesky.plan_stubs as bps
from bluesky import Msg
from bluesky.utils import FailedStatus, MsgGenerator

from bigg.core.config.unattended import Watch
from bigg.core.errors import BiggError, Fault
from bigg.core.streams import SET_UP_AGAIN
from bigg.core.units import format_duration
from bigg.devices.bench import Bench
from bigg.plans.support.messages import (
    Returned,
    act,
    drop_unfinished_row,
    insist,
    intercept,
    log,
    log_outages,
    read,
)

RETRY_S = 15.0
_SLEEP_S = 5.0  # A job follows each sleep, which shows the supervisor that the run is alive.
_SUSPENDING = ("environment", "autocollimator", "disk")  # These may take hours, and yet clear.

Failures = list[tuple[float, Fault]]
"""The faults in a row, each with its time."""


class LastingFault(BiggError):
    """A fault that would not clear."""


class Paused(Exception):
    """The engine was paused, which cancelled the bench's work and may have changed its state."""


def watched(
    bench: Bench, plan: MsgGenerator[Returned], is_step: Callable[[], bool] = lambda: True
) -> MsgGenerator[Returned]:
    """Run `plan`. Raise `Paused` after a pause, and a failed status as its own cause."""
    pauses = bench.guard.interruptions

    def handle(message: Msg) -> MsgGenerator[Any]:
        nonlocal pauses
        try:
            response = yield message
        except FailedStatus as failed:
            raise (failed.__cause__ or failed) from None
        # A row that is saved is whole, and repeating its step would store it twice.
        if pauses != bench.guard.interruptions and message.command != "save" and is_step():
            pauses = bench.guard.interruptions
            raise Paused
        return response

    return intercept(plan, handle)


def recover_from(bench: Bench, cause: Paused | Fault, failures: Failures) -> MsgGenerator[None]:
    """Log what spoilt a step, and make the bench ready to repeat it. Raises `LastingFault`."""
    yield from drop_unfinished_row()
    if isinstance(cause, Paused):
        yield from log(bench, "resume", "engine", "resumed after a pause; the step starts afresh")
        return
    failures.append(((yield from read(bench.recorder.time, 0.0)), cause))
    logged: set[str] = set()
    yield from log_faults(bench, logged, cause)
    _check_attempts(bench.config.watch, failures)
    yield from _recover(bench, cause, logged, RETRY_S * 2 ** min(len(failures) - 1, 4))


def _check_attempts(limits: Watch, failures: Failures) -> None:
    """A temperature that hovers about its limit gets as long as one that stays beyond it."""
    now_s, fault = failures[-1]
    is_outside = fault.source == "environment"
    alike_s = [time_s for time_s, past in failures if (past.source == "environment") == is_outside]
    is_early = is_outside and now_s - alike_s[0] <= limits.suspension
    if len(alike_s) >= limits.attempts and not is_early:
        raise LastingFault(f"{fault} ({len(alike_s)} attempts in a row failed)") from fault


def log_faults(bench: Bench, logged: set[str], *raised: Fault) -> MsgGenerator[None]:
    """Log these faults and those that were only noted, unless their source is in `logged`."""
    yield from log_outages(bench)
    unraised = bench.faults.unraised
    for fault in [*raised, *map(unraised.pop, list(unraised))]:
        if fault.source not in logged:
            logged.add(fault.source)
            yield from log(bench, "fault", fault.source, fault.problem, fault.code)


def _recover(bench: Bench, fault: Fault, logged: set[str], wait_s: float) -> MsgGenerator[None]:
    limits, pauses = bench.config.watch, bench.guard.interruptions
    start_s = suspended_s = yield from read(bench.recorder.time, 0.0)
    is_passing = fault.source not in _SUSPENDING
    while True:
        try:  # The drive goes off now, not after the wait.
            yield from act(bench.guard.state, "safe")
        except Fault as another:
            yield from log_faults(bench, logged, another)
        if not is_passing:  # A heater may be the cause, and the temperature may go unwatched.
            yield from insist(bench, bench.laboratory, "suspended")
        for _ in range(math.ceil(wait_s / _SLEEP_S)):
            yield from act(bench.recorder.activity, f"suspended by {fault.source}")
            yield from bps.sleep(_SLEEP_S)
        wait_s, is_passing = RETRY_S, False
        try:
            yield from watched(bench, act(bench.guard.state, "recovered"))
            yield from insist(bench, bench.laboratory, "restored")
        except Paused:
            continue
        except Fault as again:
            yield from log_faults(bench, logged, again)
            fault = again
        else:
            yield from log_faults(bench, logged)
            sources, message = ", ".join(sorted(logged)), "all is set up again; the run goes on"
            yield from log(bench, "recovery", sources, message, SET_UP_AGAIN)
            return
        now_s = yield from read(bench.recorder.time, start_s)
        # The operator resumed the run, so the time limit starts again.
        if pauses != bench.guard.interruptions:
            start_s, suspended_s, pauses = now_s, now_s, bench.guard.interruptions
        if fault.source in _SUSPENDING:
            waited_s, longest_s, suspended_s = now_s - start_s, limits.suspension, now_s
        else:  # Time spent suspended does not count toward an instrument's limit.
            waited_s, longest_s = now_s - suspended_s, limits.patience
        if waited_s > longest_s:
            raise LastingFault(f"{fault} (still so after {format_duration(waited_s)})") from fault
