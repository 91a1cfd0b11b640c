"""The loop runner for real and emulated instruments, in a process that nothing can stall."""

import contextlib
import math
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core.child import PULSE_S, Child, ChildLost
from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.errors import Fault, InputError
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.runtime.runner import VoltmeterHealth

_LONGEST_S = 300.0  # A start may have to compile, and a stop waits for an autocalibration.
_ANSWER_S = 60.0
_SILENCE_S = 6 * PULSE_S  # A loop that hangs leaves its voltages on, so this is short.
_ENDING_S = 10.0
_TRANSFER_S = 8e-5  # Of one sample from each voltmeter, over one GPIB.


class LiveRunner:
    """A `Runner`. Its process starts at once, and touches no instrument before `connect`.

    The process sets the drive to zero and ends when this one does, however that comes about.
    For as long as it lives, it holds `lock_files`.
    """

    def __init__(self, config: Config, clock: Clock, lock_files: Sequence[Path] = ()) -> None:
        burst = config.burst
        needed_s = burst.settle + burst.samples * (burst.interval + _TRANSFER_S)
        if needed_s > config.tick_s and config.has_drive:
            raise InputError(
                f"Settling, a burst and its transfer take {needed_s:.2f} s, more than a tick of "
                f"{config.tick_s:g} s; lower burst.samples or raise servo.frames_per_tick"
            )
        self._config, self._clock, self._lock_files = config, clock, lock_files
        self._lock = threading.RLock()
        self._recording: tuple[Path | None, float] = None, 0.0
        self._spawn()

    @property
    def pid(self) -> int:
        return self._child.pid

    def connect(self) -> dict[str, str]:
        """A process that has died is replaced, with a free servo, and records where it left off."""
        with self._lock:
            if not self._child.is_alive:
                self._end()
                self._spawn()
                self._call("record", *self._recording)
            return self._call("connect")

    def command(self, **fields: float) -> None:
        self._call("command", fields)

    def configure(self, config: Config) -> None:
        self._config = config  # For the process that replaces one that has died.
        self._call("configure", config)

    def state(self) -> np.void:
        return self._call("state")[0]

    def ticks(self, since_s: float) -> np.ndarray:
        return self._call("ticks", since_s)

    def faults(self) -> list[Fault]:
        return self._call("faults")

    def voltmeter_health(self) -> VoltmeterHealth:
        return self._call("voltmeter_health")

    def autocalibrate(self) -> None:
        self._call("autocalibrate")

    def record(self, folder: Path | None, origin_s: float = 0.0) -> None:
        self._recording = folder and Path(folder).absolute(), origin_s
        self._call("record", *self._recording)

    def flush(self) -> dict[str, int]:
        return self._call("flush")

    def latencies_s(self) -> np.ndarray:
        """Return, for the latest ticks, the time from the frame until the DAC had confirmed."""
        return self._call("latencies_s")

    def close(self) -> None:
        with self._lock:
            if self._is_ready:
                with contextlib.suppress(Fault):
                    self._call("stop", patience_s=_LONGEST_S)
            self._end()

    def _spawn(self) -> None:
        self._child, self._is_ready = Child(f"{__name__}.process:LoopProcess"), False

    def _end(self) -> None:
        self._child.close(_ENDING_S if self._is_ready else 0.0)

    def _call(self, method: str, *arguments: Any, patience_s: float = _ANSWER_S) -> Any:
        remote = self._clock if isinstance(self._clock, RemoteClock) else None
        silence_s = math.inf if self._clock.simulated else _SILENCE_S
        with self._lock:
            try:
                if not self._is_ready:
                    start = self._config, remote and remote.seat, self._lock_files
                    self._child.call("start", *start, patience_s=_LONGEST_S)
                    self._is_ready = True
                call = method, arguments, self._clock.now()
                return self._child.call("call", *call, patience_s=patience_s, silence_s=silence_s)
            except ChildLost:
                raise Fault(
                    "servo", "the process of the loop has ended, or hangs", "loop_ended"
                ) from None
            finally:
                if remote and method == "connect":
                    remote.refresh()
