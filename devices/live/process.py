"""The process of the live loop. It serves calls from its parent, and ends when they end."""

import gc
import os
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from bigg.core.child import Service
from bigg.core.clock import Clock, RealClock
from bigg.core.config import Config
from bigg.core.errors import Fault
from bigg.devices.drivers import make_driver
from bigg.devices.drivers.link import Bus, open_visa
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.live.servo import Servo
from bigg.devices.live.workers import BurstWorker, DacWorker, FrameWorker, Worker
from bigg.devices.runtime.priority import put_first
from bigg.devices.runtime.runner import LONGEST_AUTOCAL_S, LOOP_INSTRUMENTS, VoltmeterHealth

_POLL_S = 0.05
_STOPPING_S = 20.0


class LoopProcess(Service):
    _workers: Sequence[Worker] = ()

    def start(self, config: Config, seat: int | None, lock_files: Sequence[Path]) -> None:
        """`seat` is the parent's on a sped-up emulator's clock: it waits while a call here does."""
        self._ownership = [FileLock(path, timeout=0, mode=0o666) for path in lock_files]
        for lock in self._ownership:
            lock.acquire()
        self._clock: Clock = RemoteClock(str(config.clock), seat) if seat else RealClock()
        self._servo = Servo(config, self._clock)
        bus = Bus(open_visa(config.visa_library), self._clock)
        autocollimator = make_driver("autocollimator", config, bus)
        others: list[Worker] = []
        if config.has_drive:
            dac, *meters = (make_driver(name, config, bus) for name in LOOP_INSTRUMENTS[1:])
            self._dac = DacWorker(dac, self._servo)
            self._bursts = BurstWorker(meters, self._servo)
            others = [self._dac, self._bursts]
        self._workers = [FrameWorker(autocollimator, others, self._servo), *others]
        if not self._clock.simulated:
            put_first()
        sys.setswitchinterval(0.001)
        gc.freeze()  # A full collection would otherwise stop every thread for long.

    def call(self, method: str, arguments: tuple[Any, ...], now_s: float) -> Any:
        """Call a method of this object, or else of the servo. `now_s` is the parent's time."""
        if isinstance(self._clock, RemoteClock):
            self._clock.now_s = now_s
        return getattr(self if hasattr(self, method) else self._servo, method)(*arguments)

    def connect(self) -> dict[str, str]:
        for worker in self._workers:
            worker.ask_to_connect()
        while any(worker.refusals is None for worker in self._workers):
            self._check_threads()
            self._clock.sleep(_POLL_S)
        if refusals := [fault for worker in self._workers for fault in worker.refusals or ()]:
            raise Fault.of_all(refusals)
        return {name: text for worker in self._workers for name, text in worker.identities.items()}

    def faults(self) -> list[Fault]:
        self._check_threads()
        found = [w.faults.pop(name) for w in self._workers for name in list(w.faults)]
        problem = self._servo.disk_problem()
        return [*found, Fault("disk", problem, "disk")] if problem else found

    def voltmeter_health(self) -> VoltmeterHealth:
        return self._bursts.health()

    def autocalibrate(self) -> None:
        self._bursts.is_calibrating = True

    def latencies_s(self) -> np.ndarray:
        return np.array(self._dac.latencies_s.copy())

    def stop(self) -> None:
        """Each thread ends at its next turn; the DAC's writes zero amplitude first."""
        with suppress(Fault):
            for worker in self._workers:
                worker.is_stopping = True
                worker.wake()
            is_calibrating = self._servo.config.has_drive and self._bursts.is_calibrating
            for _ in range(round((_STOPPING_S + LONGEST_AUTOCAL_S * is_calibrating) / _POLL_S)):
                if not any(worker.thread and worker.thread.is_alive() for worker in self._workers):
                    break
                self._clock.sleep(_POLL_S)
                time.sleep(0.005)  # On a sped-up clock, that may have taken no time at all.
        self._servo.record(None, 0.0)

    def close(self) -> None:
        if self._workers:
            self.stop()
        os._exit(0)  # Tearing the libraries down takes a second, and the parent would wait.

    def _check_threads(self) -> None:
        if any(worker.thread and not worker.thread.is_alive() for worker in self._workers):
            raise Fault("servo", "a thread of the loop has ended", "loop_ended")
