"""The live loop's memory: the servo's state, the open tick and the record. It does no I/O."""

import math
import threading
from collections import deque
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from bigg import servo
from bigg.core import streams
from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.loop import configured_loop
from bigg.core.streamfile.reader import StreamFile
from bigg.devices.runtime.rows import close_tick, command_row, history_s, open_tick
from bigg.devices.runtime.runner import LOOP_STREAMS
from bigg.devices.runtime.stream_files import StreamFiles


@dataclass(eq=False)
class Tick:
    """A tick in progress. The frame thread opens it, and the other two fill it in."""

    row: np.ndarray
    start_s: float
    written_s: float | None = None
    """When the DAC confirmed its voltages."""
    voltages: tuple[float, float, float] = (math.nan,) * 3
    """V1, V2 and α."""
    burst: np.ndarray | None = None
    is_steady: bool = False
    """Whether those voltages are known to have held for the whole tick."""


def _ticks_kept(config: Config) -> int:
    return math.ceil(history_s(config) / config.tick_s) + 1


class Servo:
    """Any thread may call any method; none holds the lock for more than microseconds."""

    def __init__(self, config: Config, clock: Clock) -> None:
        self.config, self.clock = config, clock
        self._parameters = configured_loop(config).parameters()
        self._state = servo.new_state()
        self._lock = threading.Lock()
        self._history: deque[tuple[float, bytes]] = deque(maxlen=_ticks_kept(config))
        self._files = StreamFiles(None, 0.0, {}, real_time=False)
        self._new_frames: list[tuple[float, float, bool]] = []
        self._frames_stored = 0
        self.tick: Tick | None = None
        # Compile now, on scratch copies, and not while the first frames wait.
        p, s, row = self._parameters[0], servo.new_state()[0], np.zeros(1, streams.TICKS)[0]
        servo.step(p, s, 0.0)
        open_tick(row, s, 0.0)
        close_tick(row, p, s, 0.0)

    def step(self, time_s: float, angle_rad: float) -> bool:
        """Take one frame. Return True if it began a new `tick`."""
        p, s = self._parameters[0], self._state[0]
        with self._lock:
            self._new_frames.append((time_s, angle_rad, not math.isnan(angle_rad)))
            if not servo.step(p, s, angle_rad):
                return False
            if self.tick:
                close_tick(self.tick.row[0], p, s, time_s)
                self._keep(self.tick)
            row = np.zeros(1, streams.TICKS)
            open_tick(row[0], s, time_s)
            self.tick = Tick(row, time_s)
            return True

    def measured(
        self, tick: Tick, voltages: tuple[float, float, float], burst: np.ndarray, is_steady: bool
    ) -> None:
        """Give a tick its voltages, unless it is over: the burst may have seen the next ones."""
        with self._lock:
            if tick is self.tick:
                tick.voltages, tick.burst, tick.is_steady = voltages, burst, is_steady

    def command(self, fields: dict[str, float]) -> None:
        with self._lock:
            servo.command(self._state, **fields)
            self._store_state()

    def configure(self, config: Config) -> None:
        parameters = configured_loop(config).parameters()
        with self._lock:
            self.config = config
            self._parameters[:] = parameters
            if (kept := _ticks_kept(config)) > (self._history.maxlen or 0):
                self._history = deque(self._history, kept)
            self._store_state()

    def state(self) -> np.ndarray:
        with self._lock:
            return self._state.copy()

    def ticks(self, since_s: float) -> np.ndarray:
        with self._lock:
            history = self._history.copy()
        recent = [row for _, row in takewhile(lambda item: item[0] >= since_s, reversed(history))]
        return np.frombuffer(b"".join(reversed(recent)), streams.TICKS).copy()

    def record(self, folder: Path | None, origin_s: float) -> None:
        dtypes = streams.file_streams(self.config.burst.samples)
        kept = {name: dtypes[name] for name in LOOP_STREAMS}
        files = StreamFiles(folder, origin_s, kept, real_time=not self.clock.simulated)
        frames_stored = StreamFile(folder, "frames").rows if folder else 0
        with self._lock:
            self._store_frames()
            old, self._files, self._frames_stored = self._files, files, frames_stored
            self._store_state()
        old.close()

    def flush(self) -> dict[str, int]:
        with self._lock:
            self._store_frames()
        return self._files.flush()

    def disk_problem(self) -> str | None:
        return self._files.problem()

    def _store_frames(self) -> None:
        self._files.add("frames", np.array(self._new_frames, streams.FRAMES))
        self._frames_stored += len(self._new_frames)
        self._new_frames.clear()

    def _store_state(self) -> None:
        frame = self._frames_stored + len(self._new_frames)
        row = command_row(self._state, self.config.actuator.bias, self.clock.now(), frame)
        self._files.add("commands", row)

    def _keep(self, tick: Tick) -> None:
        row = tick.row
        row["v1_V"], row["v2_V"], row["alpha_rad"] = tick.voltages
        if not tick.is_steady:
            row["flags"] |= streams.Flag.VOLTAGE_LOST.value
        self._history.append((float(row["time_s"][0]), row.tobytes()))
        self._store_frames()
        self._files.add("ticks", row.copy())
        if tick.burst is not None:
            tick.burst["time_s"] = row["time_s"]
            self._files.add("bursts", tick.burst)
