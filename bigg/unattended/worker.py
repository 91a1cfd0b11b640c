"""The process that a supervisor keeps at a run. It parks and ends when the supervisor hangs up."""

import time
from typing import TYPE_CHECKING

from bigg.core.child import Service
from bigg.unattended.request import RunRequest, StopFlag

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

_GRACE_S = 600.0  # For loading, compiling, connecting and closing, when no job shows progress.


class Worker(Service):
    def __init__(self) -> None:
        self._stop = StopFlag()
        self._bench: Bench | None = None
        self._beats, self._beaten_s = 0, time.monotonic()

    def acquire(self, request: RunRequest) -> None:
        with self._stop.on_signals():
            from bigg.unattended.acquire import acquire

            acquire(request, self._stop, self.follow)

    def follow(self, bench: "Bench") -> None:
        self._bench = bench

    def is_working(self) -> bool:
        """Go by the bench's jobs. A wait that a plan asked for is work too."""
        bench = self._bench
        if bench and bench.jobs.beats != self._beats:
            self._beats, self._beaten_s = bench.jobs.beats, time.monotonic()
            return True
        is_recording = bench and bench.recorder.run.get()
        return not is_recording and time.monotonic() - self._beaten_s < _GRACE_S

    def on_hang_up(self) -> None:
        self._stop.ask()
