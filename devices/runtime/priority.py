"""Asking the operating system to put a punctual process first."""

import os
from contextlib import suppress

_LOWEST_REAL_TIME = 1  # Above every ordinary process, and below the kernel's own threads.


def put_first() -> None:
    """Schedule this thread, and those that it starts, in real time, where the user is allowed to.

    A nice value is the fallback only: Linux weighs it against the same session's processes alone.
    """
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_RR, os.sched_param(_LOWEST_REAL_TIME))
        return
    with suppress(AttributeError, OSError):
        os.nice(-10)
