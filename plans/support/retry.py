"""Carrying a step of a campaign through pauses and faults."""

import math
from collections.abc import Callable

import bluesky.plan_stubs as bps
from bluesky.utils import MsgGenerator

from bigg.core.config.unattended import Watch
from bigg.core.errors import BiggError, Fault
from bigg.core.units import format_duration
from bigg.devices.bench import Bench
from bigg.plans.support.messages import act, log, read

RETRY_S = 15.0
_NAP_S = 5.0  # A job follows each, which shows a supervisor that the wait is meant.
_SUSPENDING = ("environment", "autocollimator", "disk")  # These may take hours, and yet clear.

Failures = list[tuple[float, Fault]]


class LastingFault(BiggError):
    """A fault that would not clear."""


class _Paused(Exception):
    pass


def attempt(bench: Bench, step: MsgGenerator[None], failures: Failures) -> MsgGenerator[bool]:
    """Run `step`, and return whether it ran undisturbed. If not, it is safe to try again.

    `failures` collects the faults in a row, with their times, and is emptied by a success.
    Raises `LastingFault`.
    """
    try:
        yield from _undisturbed(bench, step)
    except _Paused:
        yield from log(bench, "resume", "engine", "resumed after a pause; the step starts afresh")
        return False
    except Fault as fault:
        failures.append(((yield from read(bench.recorder.time, 0.0)), fault))
        logged: set[str] = set()
        yield from _log_faults(bench, logged, fault)
        _check_attempts(bench.config.watch, failures)
        yield from _recover(bench, fault, logged, RETRY_S * 2 ** min(len(failures) - 1, 4))
        return False
    yield from _log_faults(bench, set())
    failures.clear()
    return True


def persist(bench: Bench, step: Callable[[], MsgGenerator[None]]) -> MsgGenerator[None]:
    """Attempt `step()` until it has run undisturbed."""
    failures: Failures = []
    while not (yield from attempt(bench, step(), failures)):
        pass


def _check_attempts(limits: Watch, failures: Failures) -> None:
    """A temperature that hovers about its limit gets as long as one that stays beyond it."""
    now_s, fault = failures[-1]
    is_outside = fault.source == "environment"
    alike_s = [time_s for time_s, each in failures if (each.source == "environment") == is_outside]
    is_early = is_outside and now_s - alike_s[0] <= limits.suspension
    if len(alike_s) >= limits.attempts and not is_early:
        raise LastingFault(f"{fault} ({len(alike_s)} attempts in a row failed)") from fault


def _undisturbed(bench: Bench, plan: MsgGenerator[None]) -> MsgGenerator[None]:
    """Run `plan`, and raise `_Paused` as soon as the engine comes back from a pause."""
    before = bench.guard.interruptions
    try:
        message = next(plan)
        while True:
            try:
                response = yield message
            except Exception as error:
                message = plan.throw(error)
                continue
            if bench.guard.interruptions != before:
                raise _Paused
            message = plan.send(response)
    except StopIteration:
        return
    finally:
        plan.close()


def _log_faults(bench: Bench, logged: set[str], *raised: Fault) -> MsgGenerator[None]:
    """Log these faults and those that were only noted, unless their source is in `logged`."""
    unraised = bench.watch.unraised
    for fault in [*raised, *map(unraised.pop, list(unraised))]:
        if fault.source not in logged:
            logged.add(fault.source)
            yield from log(bench, "fault", fault.source, fault.problem)


def _recover(bench: Bench, fault: Fault, logged: set[str], wait_s: float) -> MsgGenerator[None]:
    limits, pauses = bench.config.watch, bench.guard.interruptions
    start_s = suspended_s = yield from read(bench.recorder.time, 0.0)
    while True:
        try:  # The drive goes off now, not after the wait.
            yield from act(bench.guard.state, "safe")
        except Fault as another:
            yield from _log_faults(bench, logged, another)
        for _ in range(math.ceil(wait_s / _NAP_S)):
            yield from act(bench.recorder.phase, f"suspended by {fault.source}")
            yield from bps.sleep(_NAP_S)
        wait_s = RETRY_S
        try:
            yield from _undisturbed(bench, act(bench.guard.state, "recovered"))
        except _Paused:
            continue
        except Fault as again:
            yield from _log_faults(bench, logged, again)
            fault = again
        else:
            yield from _log_faults(bench, logged)
            yield from log(
                bench,
                "recovery",
                ", ".join(sorted(logged)),
                "all is set up again; the step starts afresh",
            )
            return
        now_s = yield from read(bench.recorder.time, start_s)
        if pauses != bench.guard.interruptions:  # Someone is at it, so patience begins anew.
            start_s, suspended_s, pauses = now_s, now_s, bench.guard.interruptions
        if fault.source in _SUSPENDING:
            waited_s, longest_s, suspended_s = now_s - start_s, limits.suspension, now_s
        else:  # Hours of suspension must not use up an instrument's patience.
            waited_s, longest_s = now_s - suspended_s, limits.patience
        if waited_s > longest_s:
            raise LastingFault(f"{fault} (still so after {format_duration(waited_s)})") from fault
