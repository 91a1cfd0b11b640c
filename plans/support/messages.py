"""The few message patterns that all stubs share.

They yield their messages themselves. bluesky's `abs_set`, `rd` and `save` format a stack trace at
each call, which is slow beside a simulated dwell.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from bluesky import Msg
from bluesky.utils import FailedStatus, MsgGenerator, ensure_generator, short_uid

from bigg.devices.bench import Bench

Returned = TypeVar("Returned")


def act(device: Any, *value: Any) -> MsgGenerator[None]:
    """Set `device` to a value, or trigger it, and wait. A failure is raised as its own cause."""
    group = short_uid("act")
    try:
        yield Msg("set" if value else "trigger", device, *value, group=group)
        yield Msg("wait", None, group=group)
    except FailedStatus as failed:
        raise (failed.__cause__ or failed) from None


def insist(bench: Bench, device: Any, value: Any) -> MsgGenerator[None]:
    """Set a device, and set it again if a pause may have cancelled that."""
    pauses = None
    while pauses != bench.guard.interruptions:
        pauses = bench.guard.interruptions
        yield from act(device, value)


def announce(bench: Bench, activity: str) -> MsgGenerator[None]:
    """Say what the plan is doing. Jobs run in order, so there is no need to wait for this one."""
    yield Msg("set", bench.recorder.activity, activity)


def read(signal: Any, otherwise: Any = None) -> MsgGenerator[Any]:
    """Return a signal's value; `otherwise` when the plan is only being listed, not run."""
    reading = yield Msg("read", signal)
    return reading[signal.name]["value"] if reading else otherwise


def save_row(stream: str, *devices: Any) -> MsgGenerator[dict[str, Any]]:
    """Read the devices into one row of `stream`, and return its values by name."""
    row: dict[str, Any] = {}
    yield Msg("create", name=stream)
    for device in devices:
        row |= {key: each["value"] for key, each in ((yield Msg("read", device)) or {}).items()}
    yield Msg("save")
    return row


def log(bench: Bench, kind: str, source: str, message: str, code: str = "") -> MsgGenerator[None]:
    """Add a row to the open run's `log` stream."""
    yield from log_outages(bench)
    yield Msg("set", bench.log, (kind, source, message, code or kind))
    yield from save_row("log", bench.log)


def log_outages(bench: Bench) -> MsgGenerator[None]:
    """Add the rows of the faults that the bench has worked around, each with its own time."""
    while rows := bench.faults.rows:
        yield Msg("set", bench.log, rows[0])
        yield from save_row("log", bench.log)
        rows.popleft()


def intercept(
    plan: MsgGenerator[Returned], handle: Callable[[Msg], MsgGenerator[Any]]
) -> MsgGenerator[Returned]:
    """Run `handle(message)` in place of each message, and give `plan` its result or its error.

    bluesky's `plan_mutator` cannot change a response, and keeps every message until the end.
    """
    plan = ensure_generator(plan)
    try:
        message = next(plan)
        while True:
            try:
                response = yield from handle(message)
            except Exception as error:
                message = plan.throw(error)
            else:
                message = plan.send(response)
    except StopIteration as stop:
        return stop.value
    finally:
        plan.close()
