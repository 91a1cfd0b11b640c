"""Campaign time, and the files and rows that a run records."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.core import streams
from bigg.core.errors import Fault
from bigg.core.streamfile.reader import map_rows
from bigg.devices.runtime.device import BenchDevice, Context, MethodSignal
from bigg.devices.runtime.flyer import StreamFlyer
from bigg.devices.runtime.runner import LOOP_STREAMS
from bigg.devices.runtime.stream_files import StreamFiles


class Recorder(BenchDevice):
    """Setting `run` to a uid sends every fast stream to that run's files, and "" ends it.

    `time` is in seconds since the campaign began; set it before `run`. `activity` says in a few
    words what the plan is doing, for the progress line and the monitor.
    """

    time = Cpt(MethodSignal, getter="time_s", setter="_set_time", units="s")
    run = Cpt(MethodSignal, latest="", setter="record")
    activity = Cpt(MethodSignal, latest="idle", is_settable=True)

    def __init__(self, context: Context, root: Path, *, name: str) -> None:
        super().__init__(context, name=name)
        self._root = root
        self._files = StreamFiles(None, 0.0, {}, False)
        self._dtypes = streams.file_streams(self.config.burst.samples)
        self._rows: dict[str, int] = {}
        self.journal_problem: Callable[[], str | None] = lambda: None
        self.torques: Callable[[], Any]
        """Gives `bigg.torques` of the open run, with those that it resumes. A session sets it."""
        self.before_each_run: list[Callable[[], None]] = []
        self.origin_s = 0.0
        """The bench's clock at the start of the campaign."""
        self.flyers = [
            StreamFlyer(stream, dtype, lambda stream=stream: self._rows.get(stream, 0))  # type: ignore[misc]
            for stream, dtype in self._dtypes.items()
        ]

    def time_s(self) -> float:
        return self.clock.now() - self.origin_s

    def announce(self, activity: str) -> None:
        """Set `activity` from within a job. Outside a run it stays "idle"."""
        if self.run.latest:
            self.activity.latest = activity

    def set_channels(self, channels: Iterable[str]) -> None:
        """Give the environment these further columns, from the next run on."""
        self._dtypes["environment"] = streams.environment_dtype(channels)

    def record(self, uid: str) -> None:
        if uid == self.run.latest:
            return
        with suppress(Fault):  # A dead loop must not keep our own files open.
            self.flush()
        self._files.close()
        self._rows |= self._files.flush()
        self.run.latest, self._files = uid, StreamFiles(None, 0.0, {}, False)
        folder = self._root / uid if uid else None
        self._runner.record(folder, self.origin_s)
        if folder:
            self._rows = {}
            for call in self.before_each_run:
                call()
            for flyer in self.flyers:
                flyer.folder, flyer.dtype = folder, self._dtypes[flyer.stream]
            own = {name: dtype for name, dtype in self._dtypes.items() if name not in LOOP_STREAMS}
            real_time, is_twin = not self.clock.simulated, self.config.bench == "twin"
            self._files = StreamFiles(folder, self.origin_s, own, real_time, is_twin)

    def trigger(self) -> Any:
        return self.jobs.submit(self, self.secure)

    def secure(self) -> None:
        """Bring the files, and what the flyers know of them, up to date, or raise `Fault`."""
        self.flush()
        self.check()

    def check(self) -> None:
        """Raise the first fault that the loop has met, or that keeps rows from the disk."""
        if problem := self.problem():
            self._faults.postpone(Fault("disk", problem, "disk"))
        self._faults.raise_first(self._faults.take_pending())

    def flush(self) -> None:
        if self.run.latest:
            self._rows = self._runner.flush() | self._files.flush()

    def append(self, stream: str, rows: Sequence[tuple[float, ...]]) -> None:
        """Add rows that begin with a time of the bench's clock. Outside a run they are let go."""
        self._files.add(stream, np.array(rows, self._dtypes[stream]))

    def stored(self, stream: str) -> np.ndarray:
        """Return a copy of the rows that the open run has stored. Trigger first to get all."""
        return np.array(map_rows(self._root / self.run.latest, stream, self._dtypes[stream]))

    def problem(self) -> str | None:
        """Return why rows are not reaching the disk, if they are not."""
        return self._files.problem() or self.journal_problem()

    def _set_time(self, elapsed_s: float) -> None:
        self.origin_s = self.clock.now() - elapsed_s
