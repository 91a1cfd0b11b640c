"""All time comes from one of these."""

import time
from collections.abc import Callable
from typing import Protocol


class Clock(Protocol):
    """Monotonic seconds from an arbitrary origin, with UTC beside them."""

    simulated: bool
    """True if time passes only inside `sleep`."""

    def now(self) -> float: ...

    def utc(self) -> float:
        """Return the POSIX time. It can step, so no interval is ever measured with it."""

    def sleep(self, seconds: float) -> None: ...


class RealClock:
    """The host's monotonic clock, which all of its processes share."""

    simulated = False

    def now(self) -> float:
        return time.perf_counter()  # time.monotonic ticks in steps of 16 ms on Windows.

    def utc(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(max(seconds, 0.0))


class VirtualClock:
    """A clock that jumps, and has `advance` bring the simulation up to each new time."""

    simulated = True

    def __init__(self, start_s: float = 0.0, utc: float | None = None) -> None:
        self._now_s = start_s
        self.utc_at_zero = (time.time() if utc is None else utc) - start_s
        self.advance: Callable[[float], None] = lambda time_s: None

    def now(self) -> float:
        return self._now_s

    def utc(self) -> float:
        return self.utc_at_zero + self._now_s

    def sleep(self, seconds: float) -> None:
        if seconds > 0:
            self._now_s += seconds
            self.advance(self._now_s)
