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
from bigg.devices.live.recording import Recording
from bigg.devices.runtime.rows import close_tick, history_s, open_tick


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
        self.config, self._clock = config, clock
        self._parameters = configured_loop(config).parameters()
        self._state = servo.new_state()
        self._lock = threading.Lock()
        self._history: deque[tuple[float, bytes]] = deque(maxlen=_ticks_kept(config))
        self._recording: Recording | None = None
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
            if self._recording:
                self._recording.add_frame(time_s, angle_rad, not math.isnan(angle_rad))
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
            if self._recording:
                self._recording.add_state(self._state, self.config.actuator.bias, self._clock.now())

    def configure(self, config: Config) -> None:
        parameters = configured_loop(config).parameters()
        with self._lock:
            self.config = config
            self._parameters[:] = parameters
            if (kept := _ticks_kept(config)) > (self._history.maxlen or 0):
                self._history = deque(self._history, kept)
            if self._recording:
                self._recording.add_state(self._state, config.actuator.bias, self._clock.now())

    def state(self) -> np.ndarray:
        with self._lock:
            return self._state.copy()

    def ticks(self, since_s: float) -> np.ndarray:
        with self._lock:
            history = self._history.copy()
        recent = [row for _, row in takewhile(lambda item: item[0] >= since_s, reversed(history))]
        return np.frombuffer(b"".join(reversed(recent)), streams.TICKS).copy()

    def record(self, folder: Path | None, origin_s: float) -> None:
        real_time = not self._clock.simulated
        new = Recording(folder, origin_s, self.config, real_time) if folder else None
        with self._lock:
            old, self._recording = self._recording, new
            if new:
                new.add_state(self._state, self.config.actuator.bias, self._clock.now())
        if old:
            old.close()

    def flush(self) -> dict[str, int]:
        if not self._recording:
            return {}
        with self._lock:
            self._recording.hand_over_frames()
        return self._recording.flush()

    def disk_problem(self) -> str | None:
        return self._recording.problem() if self._recording else None

    def _keep(self, tick: Tick) -> None:
        row = tick.row
        row["v1_V"], row["v2_V"], row["alpha_rad"] = tick.voltages
        if not tick.is_steady:
            row["flags"] |= streams.Flag.VOLTAGE_LOST.value
        self._history.append((float(row["time_s"][0]), row.tobytes()))
        if self._recording:
            self._recording.hand_over_frames()
            self._recording.add("ticks", row.copy())
            if tick.burst is not None:
                tick.burst["time_s"] = row["time_s"]
                self._recording.add("bursts", tick.burst)
