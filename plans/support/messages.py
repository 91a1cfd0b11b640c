"""The few message patterns that all stubs share.

They yield their messages themselves. bluesky's `abs_set`, `rd` and `save` format a stack trace at
each call, which is slow beside a simulated dwell.
"""

import operator
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import Context
from typing import Any, TypeVar

import bluesky.plan_stubs as bps
from bluesky import Msg
from bluesky.utils import (
    FailedStatus,
    IllegalMessageSequence,
    MsgGenerator,
    ensure_generator,
    short_uid,
    single_gen,
)

from bigg.devices.bench import Bench
from bigg.devices.runtime.flyer import StreamFlyer

Returned = TypeVar("Returned")
Plan = Callable[..., MsgGenerator[Returned]]
Row = dict[str, Any]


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


def save_row(stream: str, *devices: Any) -> MsgGenerator[Row]:
    """Read the devices into one row of `stream`, and return its values by name."""
    row: Row = {}
    yield Msg("create", name=stream)
    for device in devices:
        reading = (yield Msg("read", device)) or {}
        row |= {key: entry["value"] for key, entry in reading.items()}
    yield Msg("save")
    return row


def drop_unfinished_row() -> MsgGenerator[None]:
    with suppress(IllegalMessageSequence):  # There is none.
        yield Msg("drop")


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
    plan: MsgGenerator[Returned],
    handle: Callable[[Msg], MsgGenerator[Any]] = single_gen,
    context: Context | None = None,
) -> MsgGenerator[Returned]:
    """Run `handle(message)` in place of each message, and give `plan` its result or its error.

    The code of `plan` runs in `context`, if one is given.
    bluesky's `plan_mutator` cannot change a response, and keeps every message until the end.
    """
    plan = ensure_generator(plan)
    run = operator.call if context is None else context.run
    try:
        message = run(next, plan)
        while True:
            try:
                response = yield from handle(message)
            except Exception as error:
                message = run(plan.throw, error)
            else:
                message = run(plan.send, response)
    except StopIteration as stop:
        return stop.value
    finally:
        plan.close()


def peeked(plan: MsgGenerator[Returned]) -> tuple[Msg, MsgGenerator[Returned]]:
    """Return the first message of `plan`, and the whole plan. Raises `StopIteration` if empty."""
    is_first = True

    def handle(message: Msg) -> MsgGenerator[Any]:
        nonlocal is_first
        if is_first:
            is_first = False
            yield message
        return (yield message)

    messages = intercept(plan, handle)
    return next(messages), messages


def declare(flyers: Iterable[StreamFlyer]) -> MsgGenerator[None]:
    """Describe each flyer's stream. Once in a run, after setting the flyers' `folder`."""
    for flyer in flyers:
        yield from bps.declare_stream(flyer, name=flyer.stream, collect=True)


def publish(flyers: Iterable[StreamFlyer]) -> MsgGenerator[None]:
    """Flush each flyer's file, and name its new rows, if there are any."""
    for flyer in flyers:
        yield from bps.collect(flyer, name=flyer.stream, return_payload=False)
