"""Waiting for a run's start, and then carrying it out here or under a supervisor."""

import time
from datetime import datetime

from bigg.core.errors import BiggError, InputError
from bigg.core.footprint import stored_bytes
from bigg.core.text import say
from bigg.core.times import local_text
from bigg.core.units import format_duration, parse_duration_s
from bigg.session.alerts import Messenger
from bigg.unattended.request import EndedEarly, RunRequest, StopFlag
from bigg.unattended.start_time import wait_until


def launch(
    request: RunRequest, is_supervised: bool, stop: StopFlag, messenger: Messenger, has_waited: bool
) -> str:
    """Carry out `request`, and return its run's uid. `has_waited` means that nobody is watching."""
    try:
        if is_supervised:
            from bigg.unattended.supervisor import supervise

            return supervise(request, stop, messenger, has_waited)
        from bigg.unattended.acquire import acquire

        return acquire(request, stop)
    except BiggError as error:
        if not isinstance(error, EndedEarly):  # That has had its alert.
            messenger.send("failure", "a run could not begin", str(error))
        raise


def wait_for_start(request: RunRequest, moment: datetime) -> bool:
    """Wait until `moment`, having tried what can be tried while someone is still there.

    Return whether there was any wait.
    """
    if (left_s := moment.timestamp() - time.time()) <= 0:
        return False

    from bigg.store import Store

    store = Store(request.store)
    store.writer(real_time=False, catalog=False)
    if request.plan == "g_run":
        duration_s = parse_duration_s(request.arguments["duration"])
        store.check_space(stored_bytes(request.config, duration_s))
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
    from bigg.session.assembly import inspect_bench

    try:
        problems = [f"{f.name}: {f.problem}" for f in inspect_bench(request.config) if f.problem]
    except InputError as error:  # Such as a bench that is in use, and may be free by then.
        problems = [str(error)]
    for problem in problems:
        say(f"Warning: the run will not begin unless this has changed by then. {problem}")
