"""What the live loop's process does for its parent."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from bigg.core.clock import Clock, RealClock
from bigg.core.config import Config
from bigg.core.config.equipment import has_drive
from bigg.core.errors import Fault
from bigg.devices.drivers import make_driver
from bigg.devices.drivers.link import Bus, open_visa
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.live.servo import Servo
from bigg.devices.live.workers import BurstWorker, DacWorker, FrameWorker, Worker
from bigg.devices.runtime.priority import put_first
from bigg.devices.runtime.runner import LONGEST_AUTOCAL_S, LOOP_INSTRUMENTS, VoltmeterHealth

_POLL_S = 0.05
_STOP_POLLS = 400


class LoopService:
    """`seat` is the parent's on a sped-up emulator's clock: it waits while a call here does."""

    def __init__(self, config: Config, seat: int | None, lock_files: Sequence[Path]) -> None:
        self._ownership = [FileLock(path, timeout=0, mode=0o666) for path in lock_files]
        for lock in self._ownership:
            lock.acquire()
        self._clock: Clock = RemoteClock(str(config.clock), seat) if seat else RealClock()
        self._servo = Servo(config, self._clock)
        bus = Bus(open_visa(config.visa_library), self._clock)
        autocollimator = make_driver("autocollimator", config, bus)
        common = self._servo, config, self._clock
        others: list[Worker] = []
        if has_drive(config):
            dac, *meters = (make_driver(name, config, bus) for name in LOOP_INSTRUMENTS[1:])
            self._dac = DacWorker(dac, *common)
            self._bursts = BurstWorker(meters, *common)
            others = [self._dac, self._bursts]
        self._has_drive = bool(others)
        self._workers = [FrameWorker(autocollimator, others, *common), *others]
        self._is_started = False
        if not self._clock.simulated:
            put_first()

    def call(self, method: str, arguments: tuple[Any, ...]) -> Any:
        if isinstance(self._clock, RemoteClock):
            self._clock.refresh()
        return getattr(self if hasattr(self, method) else self._servo, method)(*arguments)

    def connect(self) -> dict[str, str]:
        for worker in self._workers:
            worker.refusals = None
            if not self._is_started:
                worker.start()
        self._is_started = True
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

    def latencies_s(self) -> list[float]:
        return list(self._dac.latencies_s.copy())

    def close(self) -> None:
        """Each thread ends at its next turn; the DAC's writes zero amplitude first."""
        with suppress(Fault):
            for worker in self._workers:
                worker.is_stopping = True
                worker.wake()
            calibrating_s = LONGEST_AUTOCAL_S * (self._has_drive and self._bursts.is_calibrating)
            for _ in range(_STOP_POLLS + round(calibrating_s / _POLL_S)):
                if not any(worker.is_running() for worker in self._workers):
                    break
                self._clock.sleep(_POLL_S)
                RealClock().sleep(0.005)  # On a sped-up clock, that may have taken no time at all.
        self._servo.record(None, 0.0)

    def _check_threads(self) -> None:
        if self._is_started and not all(worker.is_running() for worker in self._workers):
            raise Fault("servo", "a thread of the loop has ended", "loop_ended")
