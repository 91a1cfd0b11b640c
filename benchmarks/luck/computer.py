"""A computer that can be killed, or lose its power, without this process ending.

The twin writes as a real-time bench does, except that the threads that sync are stepped by its
own clock, so that a seed repeats. At a death the runs are copied as the disk would keep them. The
doomed command is then brought to an end, and the copy takes the place of whatever it left.
"""

import math
import os
import shutil
from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from bigg.core.errors import BiggError
from bigg.core.streamfile import writer
from bigg.devices.bench import Bench
from bigg.devices.runtime.stream_files import StreamFiles
from bigg.devices.twin.faults import FaultInjector
from bigg.session import assembly
from bigg.store import Store
from bigg.store.folder import journal
from bigg.store.writer import Writer
from bigg.unattended.request import StopFlag
from luck.draw import Death

SYNC_S = 60.0  # Far longer than the real threads wait, which leaves more to lose.
HEAD_BYTES = 128  # They hold a stream's count of rows, which alone is written over.


def around(owner: Any, name: str, wrapper: Callable[..., Any]) -> Any:
    """Return a patch that calls `wrapper` with the original function, and then its arguments."""
    original = getattr(owner, name)
    return patch.object(owner, name, lambda *args, **keys: wrapper(original, *args, **keys))


def step_of(start: dict[str, Any]) -> int:
    return start.get("program", {}).get("step", 1)


class Computer(ExitStack):
    """While it is entered, every twin runs on it, and their drive's watch gets no hint."""

    def __init__(self, store: Path, rng: np.random.Generator) -> None:
        super().__init__()
        self._runs, self._remains, self._rng = store / "runs", store.parent / "remains", rng
        self.benches: list[Bench] = []
        self.deaths: list[Death] = []
        """Those still to come."""
        self.died: list[Death] = []
        self.reported: list[tuple[int, dict[str, Any]]] = []
        """The step and the row of each dwell that was said to be done."""
        self.deadline_s = math.inf
        """A bench that is still at work by then is stopped."""
        self.not_before_s = 0.0
        """A twin would otherwise begin again at the same moment, and meet the same fault."""
        self.is_dead = self.is_overdue = False
        self._step, self._writes_left = 1, math.inf
        self._synced: dict[int, tuple[int, bytes]] = {}  # Length and head, by inode.
        self._files: list[StreamFiles] = []
        self._synced_s = 0.0

    def __enter__(self) -> "Computer":
        for change in (
            patch.object(FaultInjector, "calm_until_s", lambda _: -math.inf),
            patch.object(
                StopFlag, "on_signals", lambda _: nullcontext()
            ),  # They end the benchmark.
            patch.object(os, "fsync", self._fsync),
            patch.object(writer.StreamWriter, "_keep_synced", lambda _: None),
            patch.object(journal.Journal, "_keep_synced", lambda _: None),
            around(assembly, "_twin", self._open),
            around(
                Store, "writer", lambda f, store, **keys: f(store, **keys | {"real_time": True})
            ),
            around(StreamFiles, "__init__", lambda f, *args, **_: f(*args[:4], real_time=True)),
            around(StreamFiles, "add", self._add),
            around(writer, "write_at", self._write),
            around(journal, "write_at", self._write),
            around(Writer, "__call__", self._store),
        ):
            self.enter_context(change)
        return self

    def restart(self) -> None:
        shutil.rmtree(self._runs)
        self._remains.rename(self._runs)
        self._synced.clear()
        self.is_dead = False

    def _open(self, twin: Callable[..., Bench], *arguments: Any) -> Bench:
        *others, start_s = arguments
        bench = twin(*others, max(start_s, self.not_before_s))
        check = bench.jobs.check

        def check_alive() -> None:
            self.is_overdue |= bench.clock.now() > self.deadline_s
            if self.is_dead or self.is_overdue:
                raise BiggError("the benchmark has ended the process")
            check()

        bench.jobs.check = check_alive
        self.benches.append(bench)
        self._files, self._synced_s = [], bench.clock.now()
        return bench

    def _add(self, add: Callable[..., None], files: StreamFiles, *arguments: Any) -> None:
        add(files, *arguments)
        if files not in self._files:
            self._files.append(files)
        if (now_s := self.benches[-1].clock.now()) > self._synced_s + SYNC_S:
            self._synced_s = now_s
            for each in self._files:
                each.flush()
            for each in self._writer._journals:
                each._sync()

    def _fsync(self, descriptor: int) -> None:
        status, head = os.fstat(descriptor), b""
        with suppress(OSError):  # A journal is open only for appending.
            head = os.pread(descriptor, HEAD_BYTES, 0)
        self._synced[status.st_ino] = status.st_size, head

    def _write(self, write_at: Callable[..., None], *arguments: Any) -> None:
        write_at(*arguments)
        self._writes_left -= 1
        self._die_if_due(is_dwell_done=False)

    def _store(self, store: Callable[..., None], own: Writer, name: str, doc: Any) -> None:
        """The progress line and the alerts hear of a document as soon as it is stored."""
        self._writer = own
        if name == "start":
            self._step = step_of(doc)
        store(own, name, doc)
        if "position" in doc.get("data", ()) and not self.is_dead:
            self.reported.append((self._step, doc["data"]))
            self._die_if_due(is_dwell_done=True)

    def _die_if_due(self, is_dwell_done: bool) -> None:
        if self.is_dead or not self.deaths:
            return
        death, bench = self.deaths[0], self.benches[-1]
        is_due = (self._step, bench.clock.now()) >= (death.step, death.at_s)
        if is_due and (is_dwell_done or not death.waits_for_dwell):
            self._writes_left = min(self._writes_left, death.writes)
        if self._writes_left > 0:
            return
        self.is_dead, self._writes_left = True, math.inf
        self.died.append(self.deaths.pop(0))
        bench.simulation.breaches = list(bench.simulation.breaches)  # Later ones never happened.
        shutil.copytree(self._runs, self._remains)
        if death.is_power_cut:
            for path in sorted(self._writer._journals[-1].path.parent.iterdir()):
                self._cut(path, self._remains / path.relative_to(self._runs))

    def _cut(self, path: Path, copy: Path) -> None:
        """Lose, shorten or blank what was written to a file since its last sync."""
        rng = self._rng
        length, head = self._synced.get(path.stat().st_ino, (None, b""))
        if length is None and rng.random() < 0.5:
            copy.unlink()
            return
        kept = length or 0
        start, stop = (kept + int(x * (path.stat().st_size - kept)) for x in sorted(rng.random(2)))
        with copy.open("r+b") as file:
            if rng.random() < 0.5:
                file.write(head)
            match rng.choice(["lost", "short", "blank"]):
                case "lost":
                    file.truncate(kept)
                case "short":
                    file.truncate(start)
                case "blank":  # The disk took the pages out of their order.
                    file.seek(start)
                    file.write(bytes(stop - start))
