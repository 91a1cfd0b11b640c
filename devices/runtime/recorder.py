"""Campaign time, and the files and rows that a run records."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.core import streams
from bigg.core.errors import Fault
from bigg.core.streamfile import StreamWriter
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.flyer import StreamFlyer
from bigg.devices.runtime.runner import LOOP_STREAMS
from bigg.devices.runtime.signal import MethodSignal

SYNC_S = 4.0


class Recorder(BenchDevice):
    """Setting `run` to a uid sends every fast stream to that run's files, and "" ends it.

    `time` is in seconds since the campaign began; set it before `run`. `activity` says in a few
    words what the plan is doing, for the progress line and the monitor.
    """

    time = Cpt(MethodSignal, getter="time_s", setter="_set_time", units="s")
    run = Cpt(MethodSignal, getter="_run", setter="record")
    activity = Cpt(MethodSignal, getter="_get_activity", setter="_set_activity")

    def __init__(self, context: Context, root: Path, *, name: str) -> None:
        super().__init__(context, name=name)
        self._root = root
        self._uid = ""
        self._activity = "idle"
        self._writers: dict[str, StreamWriter] = {}
        self._dtypes = streams.file_streams(self.config.burst.samples)
        self._rows: dict[str, int] = {}
        self.journal_problem: Callable[[], str | None] = lambda: None
        self.before_each_run: list[Callable[[], None]] = []
        self.origin_s = 0.0
        """The bench's clock at the start of the campaign."""
        self.flyers = [
            StreamFlyer(stream, dtype, lambda stream=stream: self._rows.get(stream, 0))  # type: ignore[misc]
            for stream, dtype in self._dtypes.items()
        ]

    def time_s(self) -> float:
        return self.clock.now() - self.origin_s

    def set_channels(self, channels: Iterable[str]) -> None:
        """Give the environment these further columns, from the next run on."""
        self._dtypes["environment"] = streams.environment_dtype(channels)

    def record(self, uid: str) -> None:
        if uid == self._uid:
            return
        with suppress(Fault):  # A dead loop must not keep our own files open.
            self.flush()
        for stream, writer in self._writers.items():
            writer.close()
            self._rows[stream] = writer.flush()
        self._uid, self._writers = uid, {}
        folder = self._root / uid if uid else None
        self._runner.record(folder, self.origin_s)
        if folder:
            self._rows = {}
            for call in self.before_each_run:
                call()
            sync_s = None if self.clock.simulated else SYNC_S
            for flyer, (stream, dtype) in zip(self.flyers, self._dtypes.items(), strict=True):
                flyer.folder, flyer.dtype = folder, dtype
                if stream not in LOOP_STREAMS:
                    self._writers[stream] = StreamWriter(folder, stream, dtype, sync_s=sync_s)

    def trigger(self) -> Any:
        """Bring the files, and what the flyers know of them, up to date, or fail with a `Fault`."""
        return self.jobs.submit(self, self._secure)

    def _secure(self) -> None:
        self.flush()
        self.check()

    def check(self) -> None:
        """Raise the first fault that the loop has met, or that keeps rows from the disk."""
        if problem := self.problem():
            self._faults.postpone(Fault("disk", problem, "disk"))
        self._faults.raise_first(self._faults.take_pending())

    def flush(self) -> None:
        if self._uid:
            self._rows = self._runner.flush()
            self._rows |= {stream: writer.flush() for stream, writer in self._writers.items()}

    def append(self, stream: str, rows: list[tuple[float, ...]]) -> None:
        """Add rows that begin with a time of the bench's clock. Outside a run they are let go."""
        if rows and (writer := self._writers.get(stream)):
            array = np.array(rows, self._dtypes[stream])
            array["time_s"] -= self.origin_s
            writer.append(array)

    def problem(self) -> str | None:
        """Return why rows are not reaching the disk, if they are not."""
        problems = [writer.problem for writer in self._writers.values()]
        return next(filter(None, [*problems, self.journal_problem()]), None)

    def _set_time(self, elapsed_s: float) -> None:
        self.origin_s = self.clock.now() - elapsed_s

    def _run(self) -> str:
        return self._uid

    def _get_activity(self) -> str:
        return self._activity

    def _set_activity(self, activity: str) -> None:
        self._activity = activity
