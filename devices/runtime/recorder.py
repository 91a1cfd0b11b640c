"""Campaign time, and the files and rows that a run records."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from ophyd import Component as Cpt

from bigg.core import streams
from bigg.core.errors import Fault
from bigg.core.streamfile import StreamWriter
from bigg.devices.runtime.base import Live, Part
from bigg.devices.runtime.flyer import StreamFlyer
from bigg.devices.runtime.runner import LOOP_STREAMS

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

SYNC_S = 4.0


class Recorder(Part):
    """Setting `run` to a uid sends every fast stream to that run's files, and "" ends it.

    `time` is in seconds since the campaign began; set it before `run`.
    """

    time = Cpt(Live, getter="time_s", setter="_set_time", units="s")
    run = Cpt(Live, getter="_run", setter="record")
    phase = Cpt(Live, getter="_get_phase", setter="_set_phase")

    def __init__(self, bench: "Bench", root: Path, *, name: str) -> None:
        super().__init__(bench, name=name)
        self._root = root
        self._uid = ""
        self._phase = "idle"
        self._writers: dict[str, StreamWriter] = {}
        self._dtypes = streams.file_streams(bench.config.burst.samples)
        self._rows: dict[str, int] = {}
        self.journal_problem: Callable[[], str | None] = lambda: None
        self.origin_s = 0.0
        """The bench's clock at the start of the campaign."""
        self.flyers = [
            StreamFlyer(stream, dtype, lambda stream=stream: self._rows.get(stream, 0))  # type: ignore[misc]
            for stream, dtype in self._dtypes.items()
        ]

    def time_s(self) -> float:
        return self.bench.clock.now() - self.origin_s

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
        self.bench.runner.record(folder, self.origin_s)
        if folder:
            self._rows = {}
            self._dtypes["environment"] = streams.environment_dtype(self.bench.environment.channels)
            self.bench.environment.forget_failures()
            self.bench.watch.start_afresh()
            self.bench.watch.unraised.clear()
            sync_s = None if self.bench.clock.simulated else SYNC_S
            for flyer, (stream, dtype) in zip(self.flyers, self._dtypes.items(), strict=True):
                flyer.folder, flyer.dtype = folder, dtype
                if stream not in LOOP_STREAMS:
                    self._writers[stream] = StreamWriter(folder, stream, dtype, sync_s=sync_s)

    def trigger(self) -> Any:
        """Bring the files, and what the flyers know of them, up to date, or fail with a `Fault`."""
        return self.bench.jobs.submit(self, self._secure)

    def _secure(self) -> None:
        self.flush()
        self.bench.watch.check_recording()

    def flush(self) -> None:
        if self._uid:
            self._rows = self.bench.runner.flush()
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
        self.origin_s = self.bench.clock.now() - elapsed_s

    def _run(self) -> str:
        return self._uid

    def _get_phase(self) -> str:
        return self._phase

    def _set_phase(self, phase: str) -> None:
        self._phase = phase
