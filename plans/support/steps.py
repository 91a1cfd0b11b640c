"""The steps of a procedure: each is repeated after a pause or a fault, and stores its row once."""

from collections import deque
from collections.abc import Iterable
from contextvars import ContextVar, copy_context
from typing import Any

import bluesky.plan_stubs as bps
from bluesky import Msg
from bluesky.protocols import Triggerable
from bluesky.utils import MsgGenerator

from bigg.core.errors import Fault
from bigg.devices.bench import Bench
from bigg.plans.support.call import Call
from bigg.plans.support.messages import Plan, Returned, Row, act, intercept, save_row
from bigg.plans.support.recovery import Failures, Paused, log_faults, recover_from, watched

_CURRENT: "ContextVar[Steps | None]" = ContextVar("steps", default=None)


class Steps:
    """Those of one call. A plan that has none of its own is a single step."""

    def __init__(self, call: Call, stored: Iterable[Row]) -> None:
        self._call, self._rows_passed = call, 0
        self._failures: Failures = []
        self.stored = deque(stored)
        """The rows of `primary` that lie ahead, and are stored already."""
        self.has_own = False

    def messages(self) -> MsgGenerator[Any]:
        """Begin the plan. While its own code runs, `retry` and `take_row` find this object."""
        context = copy_context()
        context.run(_CURRENT.set, self)
        return intercept(self._call.messages(), context=context)

    def until_done(self, messages: MsgGenerator[Any]) -> MsgGenerator[Any]:
        bench = self._call.bench
        while True:
            try:
                step = watched(bench, messages, lambda: not self.has_own)
                return (yield from self._storing_once(step))
            except (Paused, Fault) as cause:
                if self.has_own:
                    raise
                yield from recover_from(bench, cause, self._failures)
            self.stored.extend([{}] * self._rows_passed)
            self._rows_passed = 0
            messages = self.messages()

    def _storing_once(self, plan: MsgGenerator[Returned]) -> MsgGenerator[Returned]:
        """Drop the rows that are stored, which a plan without `take_row` cannot skip."""
        stream = ""

        def handle(message: Msg) -> MsgGenerator[Any]:
            nonlocal stream
            if message.command == "create":
                stream = message.kwargs.get("name", "primary")
            elif message.command == "save" and stream == "primary":
                self._rows_passed += 1
                if self.stored:
                    self.stored.popleft()
                    return (yield from bps.drop())
                self._failures.clear()
            return (yield message)

        return intercept(plan, handle)


def is_in_procedure() -> bool:
    return _CURRENT.get() is not None


def _note_step() -> Steps | None:
    if steps := _CURRENT.get():
        steps.has_own = True
    return steps


def retry(bench: Bench, step: Plan[Returned], *arguments: Any) -> MsgGenerator[Returned]:
    """Run one step of a procedure, from its beginning again after each pause or fault.

    After a fault the drive goes off, and every instrument is set up again. So a step must itself
    bring the bench to the state that it needs. `[watch]` limits the attempts.

    Parameters
    ----------
    bench
        The procedure's bench.
    step
        A plan or stub, not yet called.
    *arguments
        What to call it with. What it returns is returned.

    Examples
    --------
    >>> from bigg.plans import lock_servo, procedure
    >>> @procedure
    ... def lock_off_centre(bench):
    ...     yield from retry(bench, lock_servo, bench, 50e-6)
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(lock_off_centre(session.bench))
    ...     session.store.find(uid).status
    'success'
    """
    failures: Failures = []
    while not (outcome := (yield from attempt(bench, step(*arguments), failures))):
        pass
    return outcome[0]


def attempt(
    bench: Bench, step: MsgGenerator[Returned], failures: Failures
) -> MsgGenerator[tuple[Returned] | None]:
    """Run `step` once, and return its result in a tuple; or None, once it is safe to try again.

    A fault is added to `failures`, and a success empties them. Raises `LastingFault`.
    """
    _note_step()
    try:
        result = yield from watched(bench, step)
    except (Paused, Fault) as cause:
        yield from recover_from(bench, cause, failures)
        return None
    yield from log_faults(bench, set())
    failures.clear()
    return (result,)


def take_row(
    bench: Bench, devices: Iterable[Any], step: Plan[Any], *arguments: Any
) -> MsgGenerator[Row]:
    """Run one step of a procedure, and then trigger and read `devices` into a row of `primary`.

    Both are repeated as by `retry`. A resumed procedure skips them if the row is stored. Return the
    row's values by name; it is empty when the plan is only being listed.

    Parameters
    ----------
    bench
        The procedure's bench.
    devices
        The same devices or signals for every row.
    step, *arguments
        A plan or stub, not yet called, and what to call it with.

    Examples
    --------
    >>> from bigg.plans import dwell, procedure
    >>> @procedure
    ... def one_reversal(bench):
    ...     for position in ("ccw", "cw"):
    ...         yield from take_row(bench, [bench.servo.torque], dwell, bench, position)
    >>> from bigg import Session
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(one_reversal(session.bench))
    ...     len(session.store.load(uid).tables["primary"])
    2
    """
    devices = list(devices)

    def measure() -> MsgGenerator[Row]:
        yield from step(*arguments)
        for device in devices:
            if isinstance(device, Triggerable):
                yield from act(device)
        return (yield from save_row("primary", *devices))

    yield from bps.checkpoint()
    if (steps := _note_step()) and steps.stored:
        return steps.stored.popleft()
    return (yield from retry(bench, measure))
