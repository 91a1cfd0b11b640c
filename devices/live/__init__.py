"""The loop runner for real and emulated instruments, in a process that nothing can stall."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.config.equipment import has_drive
from bigg.core.errors import Fault, InputError
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.live.pulse import PULSE_S
from bigg.devices.runtime.runner import VoltmeterHealth

_START_S = 300.0  # Includes compiling, the first time.
_ANSWER_S = 60.0
_MISSED_PULSES = 6  # Counted, not timed, so that a pause of the whole computer is no hang.
_TRANSFER_S = 8e-5  # Of one sample from each voltmeter, over one GPIB.


class LiveRunner:
    """A `Runner`. Its process starts at once, and touches no instrument before `connect`.

    The process sets the drive to zero and ends when this one does, however that comes about.
    For as long as it lives, it holds `lock_files`.
    """

    def __init__(self, config: Config, clock: Clock, lock_files: Sequence[Path] = ()) -> None:
        burst = config.burst
        needed_s = burst.settle + burst.samples * (burst.interval + _TRANSFER_S)
        if needed_s > config.tick_s and has_drive(config):
            raise InputError(
                f"Settling, a burst and its transfer take {needed_s:.2f} s, more than a tick of "
                f"{config.tick_s:g} s; lower burst.samples or raise servo.frames_per_tick"
            )
        self._config, self._clock, self._lock_files = config, clock, lock_files
        self._lock = threading.RLock()
        self._calls = 0
        self._recording: tuple[Path | None, float] = None, 0.0
        self._spawn()

    @property
    def pid(self) -> int:
        return self._process.pid

    def connect(self) -> dict[str, str]:
        """A process that has died is replaced, with a free servo, and records where it left off."""
        with self._lock:
            if self._process.poll() is not None:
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
        return np.array(self._call("latencies_s"))

    def close(self) -> None:
        with self._lock:
            if self._is_ready:
                with contextlib.suppress(Fault):
                    self._call("close")
            self._end()

    def _spawn(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,
            # On Windows, a console of its own: closing ours would kill it with the drive on.
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
        self._answers: queue.SimpleQueue[tuple[int, Any] | None] = queue.SimpleQueue()
        self._is_ready = False
        # In a thread, so that Ctrl-C can never leave half an answer in the pipe.
        threading.Thread(
            target=_listen, args=(self._process.stdout, self._answers), daemon=True
        ).start()

    def _end(self) -> None:
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.close()
        if self._is_ready:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(10.0)
        self._process.kill()
        self._process.wait()

    def _call(self, method: str, *arguments: Any) -> Any:
        remote = self._clock if isinstance(self._clock, RemoteClock) else None
        with self._lock:
            if not self._is_ready:
                start = self._config, remote and remote.seat, self._lock_files
                self._exchange("start", start, _START_S)
                self._is_ready = True
            try:
                return self._exchange(method, arguments, _ANSWER_S)
            finally:
                if remote and method == "connect":
                    remote.refresh()

    def _exchange(self, method: str, arguments: tuple[Any, ...], timeout_s: float) -> Any:
        assert self._process.stdin
        self._calls += 1
        try:
            self._process.stdin.write(pickle.dumps((self._calls, method, arguments)))
            self._process.stdin.flush()
            answer = self._answer(timeout_s)
        except (OSError, ValueError):
            answer = None
        if answer is None:
            self._process.kill()
            self._end()
            raise Fault("servo", "the process of the loop has ended, or hangs", "loop_ended")
        if isinstance(answer[1], Exception):
            raise answer[1]
        return answer[1]

    def _answer(self, timeout_s: float) -> tuple[int, Any] | None:
        """Wait for the answer to the last call. A running loop that has no pulse is given up."""
        is_punctual = self._is_ready and not self._clock.simulated
        give_up_s, missed = time.monotonic() + timeout_s, 0
        while time.monotonic() < give_up_s and not (is_punctual and missed == _MISSED_PULSES):
            try:
                answer, missed = self._answers.get(timeout=PULSE_S), 0
            except queue.Empty:
                missed += 1
                continue
            if answer is None or answer[0] == self._calls:  # Not a pulse, or a late answer.
                return answer
        return None


def _listen(pipe: IO[bytes], answers: "queue.SimpleQueue[tuple[int, Any] | None]") -> None:
    with pipe, contextlib.suppress(Exception):  # However it ends, None says so.
        while True:
            answers.put(pickle.load(pipe))
    answers.put(None)
