"""Carrying out a programme: waiting for its start, and then each step, here or supervised."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, closing
from datetime import datetime

from filelock import Timeout

from bigg.core.errors import BiggError, InputError
from bigg.core.streams import stored_bytes
from bigg.core.text import say
from bigg.core.times import local_text
from bigg.core.units import format_duration
from bigg.monitor.snapshot import programme_lock
from bigg.session.alerts import Messenger
from bigg.session.assembly import inspect_bench
from bigg.store import Store
from bigg.store.locks import lock
from bigg.unattended.acquire import acquire
from bigg.unattended.outlook import foresee
from bigg.unattended.program import Program
from bigg.unattended.request import BenchUnsafe, EndedEarly, RunRequest, StopFlag
from bigg.unattended.supervisor import supervise

_LOOK_S = 1.0  # The monitor holds a programme's lock for a moment, as it looks at it.


def carry_out(
    program: Program,
    store: Store,
    is_supervised: bool,
    moment: datetime,
    warnings: Sequence[str] = (),
) -> dict[int, str]:
    """Run the steps that are left from `moment` on, and return why each unfinished one is so.

    A job without a name has no further step to go on to, so its problem is raised. `warnings`,
    about its settings, are printed and sent as an alert.
    """
    stop, problems = StopFlag(), {}
    with ExitStack() as stack:
        messenger = stack.enter_context(closing(Messenger(program.config.alerts)))
        for warning in warnings:
            say(f"Warning: {warning}")
        if warnings:
            messenger.send("warning", "some settings were not taken", "\n".join(warnings))
        if program.name:
            _prepare(program, store, moment, stack)
        has_waited = _wait_for_start(program, store, moment)
        stack.enter_context(stop.on_signals())
        for number in program.left:
            step = program.steps[number - 1]
            if program.name:
                say(f"Step {number} of {len(program.steps)}: {step.plan}.")
            try:
                request = program.request(number, store.location)
                if is_supervised:
                    supervise(request, stop, messenger, has_waited or number > program.first)
                else:
                    acquire(request, stop)
            except Exception as error:  # A laboratory's own plan may raise anything.
                problems[number] = str(error) if isinstance(error, BiggError) else repr(error)
                if isinstance(error, BiggError) and not isinstance(error, EndedEarly):
                    messenger.send("failure", "a run could not begin", problems[number])
                if not program.name:
                    raise
                say(f"Step {number} has ended early. {problems[number]}")
                if not _is_parked_after(error):
                    break
            if stop.is_asked or step.is_wait:  # Even a wait that failed must not be passed.
                break
        return _tell_of_end(program, store, problems, messenger) if program.name else {}


def _is_parked_after(error: Exception) -> bool:
    """Any error of ours but a refusal or a run's end came while the bench was being parked."""
    if isinstance(error, BenchUnsafe):
        return False
    return isinstance(error, InputError | EndedEarly) or not isinstance(error, BiggError)


def _prepare(program: Program, store: Store, moment: datetime, stack: ExitStack) -> None:
    """Check every step and the disk, and hold the programme's lock until `stack` closes."""
    outlook = foresee(program, moment)
    say(repr(outlook))
    store.prepare()
    if not program.begun(store.runs()):
        store.check_space(outlook.bytes)
    path = programme_lock(store.root, program.id)
    path.parent.mkdir(exist_ok=True)
    try:
        stack.enter_context(lock(path).acquire(timeout=_LOOK_S))
    except Timeout:
        raise InputError(f"The programme {program.name} is still running.") from None


def _tell_of_end(
    program: Program, store: Store, problems: dict[int, str], messenger: Messenger
) -> dict[int, str]:
    """Send the programme's last alert. Return `problems` with those that the store tells of."""
    begun, unfinished = program.begun(store.runs()), {}
    for number in range(1, len(program.steps) + 1):
        run = begun.get(number)
        problem = problems.get(number) or (run and run.stop and run.stop.get("reason")) or ""
        if problem or not run or run.status != "success":
            unfinished[number] = problem
    subject, text = f"programme {program.name}", program.progress_text(begun, unfinished)
    latest = begun[max(begun)] if begun else None
    if latest and latest.status == "success" and program.steps[max(begun) - 1].is_wait:
        text = f"The bench is parked. {latest.start['note']}\n{text}"
        say(f"The {subject} waits for an operator. {text}")
        messenger.send("warning", f"the {subject} waits for an operator", text)
    else:
        messenger.send("failure" if unfinished else "success", f"the {subject} has ended", text)
    return unfinished


def _wait_for_start(program: Program, store: Store, moment: datetime) -> bool:
    """Wait until `moment`, having tried what can be tried while someone is still there.

    Return whether there was any wait.
    """
    if (left_s := moment.timestamp() - time.time()) <= 0:
        return False
    request = program.request(program.first)
    store.prepare()
    if not program.name:  # A programme's space has been checked as a whole.
        store.check_space(stored_bytes(request.config, request.arguments["duration"]))
    try:
        start = f"{moment.astimezone():%A} {local_text(moment.timestamp())}"
        say(f"Waiting until {start}, {format_duration(left_s)} from now.")
        if request.config.bench != "twin":
            _try_instruments(request)
        wait_until(moment)
    except KeyboardInterrupt:
        raise BiggError("Stopped before the start; nothing was run.") from None
    return True


def _try_instruments(request: RunRequest) -> None:
    try:
        findings = inspect_bench(request.config)
        problems = [f"{found.name}: {found.problem}" for found in findings if found.problem]
    except InputError as error:  # Such as a bench that is in use, and may be free by then.
        problems = [str(error)]
    for problem in problems:
        say(f"Warning: the run will not begin unless this has changed by then. {problem}")


def wait_until(moment: datetime) -> None:
    """Return at `moment`, even if the clock is set or the computer sleeps meanwhile."""
    while (left_s := moment.timestamp() - time.time()) > 0:
        time.sleep(min(left_s, 1.0))
