"""The live loop's threads. Each owns its instruments, so that none can hold up another."""

import math
import os
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bigg.analysis.fits.bursts import measure_burst, phase_difference_rad
from bigg.core import streams
from bigg.core.errors import Fault
from bigg.devices.drivers import roles
from bigg.devices.drivers.link import Complaint, NoReply
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.live.frames import FrameClock
from bigg.devices.live.servo import Servo
from bigg.devices.runtime.runner import VoltmeterHealth
from bigg.servo import Command
from bigg.servo.state import DAC_SPAN_V

_SILENCE_S = 1.0  # After this long without a frame, the stream is started anew.
_RETRY_TICKS = 6
_LATENCIES = 10_000
_TEMPERATURE_S = 300.0  # Asking a voltmeter for its temperature may cost the next tick.
_LATE = 0.25  # The share of a tick by which the DAC may be late before the tick is spoilt.


class Worker:
    """Repeats `work`. After a fault it sets its instruments up again, and carries on."""

    def __init__(self, drivers: list[Any], servo: Servo) -> None:
        self.drivers: list[roles.Driver] = drivers
        self.servo, self.config, self.clock = servo, servo.config, servo.clock
        self.identities: dict[str, str] = {}
        self.faults: dict[str, Fault] = {}
        """Each instrument's own complaint, or else its first problem, until someone pops it."""
        self.refusals: list[Fault] | None = None
        """What went wrong in the last attempt to connect. None while a new one is due."""
        self.is_stopping = False
        self.thread: threading.Thread | None = None
        self._name = f"{type(self).__name__}-{os.getpid()}"
        self._remote = self.clock if isinstance(self.clock, RemoteClock) else None
        self._event = threading.Event()
        self._is_sound = False

    def work(self) -> None:
        raise NotImplementedError

    def rest(self) -> None:
        """Wait until there is work, which is after each `wake`."""
        if self._remote:
            self._remote.wait(self._name)
        else:
            self._event.wait()
            self._event.clear()

    def wake(self) -> None:
        if self._remote:
            self._remote.wake(self._name)
        else:
            self._event.set()

    def failed(self) -> None:
        """Do what must go on while the instruments do not work."""

    def finish(self) -> None:
        """Do the last thing before the instruments are let go."""

    def ask_to_connect(self) -> None:
        """The first time, this starts the thread. `refusals` gives the outcome."""
        self.refusals = None
        if self.thread is None:
            run = self._remote.seated(self._run) if self._remote else self._run
            self.thread = threading.Thread(target=run, name=self._name, daemon=True)
            self.thread.start()

    def _run(self) -> None:
        try:
            self._connect()
            while True:
                self.rest()
                if self.is_stopping:
                    break
                if self.refusals is None or not self._is_sound:
                    self._connect()
                if not (self._is_sound and self._attempt(self.work) is None):
                    self.failed()
        except Fault as fault:  # Only the emulator's clock fails in this way.
            self.faults[fault.source] = fault
        finally:
            self._attempt(self.finish)
            for driver in self.drivers:
                driver.close()

    def _connect(self) -> None:
        def connect(driver: roles.Driver) -> Fault | None:
            return self._attempt(lambda: self.identities.update({driver.name: driver.connect()}))

        refusals = [fault for driver in self.drivers if (fault := connect(driver))]
        self._is_sound, self.refusals = not refusals, refusals

    def _attempt(self, action: Callable[[], None]) -> Fault | None:
        try:
            action()
        except Fault as raised:
            fault = raised
        except Exception as error:  # A laboratory's own driver may raise anything.
            fault = Fault(self.drivers[0].name, repr(error), "driver_failed")
        else:
            return None
        if isinstance(fault, Complaint) or fault.source not in self.faults:
            self.faults[fault.source] = fault
        self._is_sound = False
        return fault


class FrameWorker(Worker):
    """Steps the servo on every frame, and sets the others off on every tick."""

    def __init__(self, driver: roles.Autocollimator, others: list[Worker], servo: Servo) -> None:
        super().__init__([driver], servo)
        self._autocollimator, self._others = driver, others
        self._frames: FrameClock | None = None
        self._heard_s = math.inf

    def rest(self) -> None:
        """It waits in the autocollimator's driver instead."""

    def work(self) -> None:
        angle_rad = self._autocollimator.read_rad()
        now_s = self.clock.now()
        self._heard_s = min(self._heard_s, now_s) if angle_rad is None else now_s
        self._take(angle_rad, now_s)
        if now_s - self._heard_s > _SILENCE_S:
            self._heard_s = math.inf
            raise NoReply(self._autocollimator.name, "has stopped sending frames")

    def failed(self) -> None:
        """Between attempts to connect, tick on time: the drive must trip, and bursts go on."""
        for _ in range(_RETRY_TICKS * self.config.servo.frames_per_tick):
            self.clock.sleep(self.config.servo.frame_time)
            self._take(None, self.clock.now())
            if self.is_stopping or not self.refusals:
                break

    def _take(self, angle_rad: float | None, now_s: float) -> None:
        if self._frames is None:
            frame_s = self.config.servo.frame_time
            self._frames = FrameClock(frame_s, now_s - frame_s)
        for time_s, angle in self._frames.take(angle_rad, now_s):
            if self.servo.step(time_s, angle):
                for worker in self._others:
                    worker.wake()


class DacWorker(Worker):
    def __init__(self, dac: roles.Dac, servo: Servo) -> None:
        super().__init__([dac], servo)
        self._dac = dac
        self.latencies_s: deque[float] = deque(maxlen=_LATENCIES)

    def work(self) -> None:
        if (tick := self.servo.tick) and tick.written_s is None:
            self._dac.write(float(tick.row["dac1_V"][0]), float(tick.row["dac2_V"][0]))
            tick.written_s = self.clock.now()
            self.latencies_s.append(tick.written_s - tick.start_s)

    def finish(self) -> None:
        with suppress(Fault):
            self._dac.write(-DAC_SPAN_V, -DAC_SPAN_V)
            return
        self._dac.connect()
        self._dac.write(-DAC_SPAN_V, -DAC_SPAN_V)


class BurstWorker(Worker):
    """It measures even when the DAC is dead, since the relays wait for its zeros.

    While the drive is off, it does without Sync, which may stop with the generator's output.
    """

    def __init__(self, meters: list[roles.Voltmeter], servo: Servo) -> None:
        super().__init__(meters, servo)
        self._meters = meters
        self._calibrating = [each for each in meters if isinstance(each, roles.Autocalibrating)]
        self.is_calibrating = False
        """Set it to ask for an autocalibration. It is cleared when that is over."""
        self._ready_s: float | None = None  # When the one under way will be done.
        self._have_all_started = False
        self._temperatures_K = [(math.nan, math.nan)] * len(meters)
        self._asked_s = self._calibrated_s = -math.inf
        self._dtype = streams.bursts_dtype(self.config.burst.samples)
        measure_burst(np.zeros(self.config.burst.samples), self.config, 0)  # Compile.

    def health(self) -> VoltmeterHealth:
        now_K, calibrated_K = zip(*self._temperatures_K, strict=True)
        return VoltmeterHealth(now_K, calibrated_K, self._calibrated_s, self.is_calibrating)

    def work(self) -> None:
        if self.is_calibrating:
            self._autocalibrate()
        else:
            self._measure()
        if not self.is_calibrating and self.clock.now() > self._asked_s + _TEMPERATURE_S:
            self._ask_temperatures()

    def failed(self) -> None:
        if self._ready_s is None:
            self.is_calibrating = False

    def finish(self) -> None:
        """Whoever comes next would take a busy voltmeter for a dead one."""
        if self._ready_s is not None:
            self.clock.sleep(self._ready_s - self.clock.now())
            self._autocalibrate()

    def _connect(self) -> None:
        if self._ready_s is None:
            super()._connect()
        else:  # They are set up anew when they have finished.
            self._is_sound, self.refusals = True, []

    def _autocalibrate(self) -> None:
        """Start it, or end it if it is due. In between, the thread stays free to be stopped."""
        if self._ready_s is None:
            takes_s = max((meter.autocal_s for meter in self._calibrating), default=0.0)
            self._ready_s, self._have_all_started = self.clock.now() + takes_s, False
            for meter in self._calibrating:
                meter.start_autocal()
            self._have_all_started = True
        elif self.clock.now() > self._ready_s - 1e-6:
            try:
                for meter in self._calibrating:
                    meter.finish_autocal()
                self._ask_temperatures()
                if self._have_all_started:
                    self._calibrated_s = self.clock.now()
            finally:
                self._ready_s, self.is_calibrating = None, False

    def _ask_temperatures(self) -> None:
        self._asked_s = self.clock.now()
        for channel, meter in enumerate(self._meters):
            if isinstance(meter, roles.Autocalibrating):
                self._temperatures_K[channel] = meter.temperatures_K()

    def _measure(self) -> None:
        tick, burst, clock = self.servo.tick, self.config.burst, self.clock
        if tick is None or tick.burst is not None:
            return
        deadline_s = tick.start_s + _LATE * self.config.tick_s
        while tick.written_s is None and clock.now() < deadline_s:
            clock.sleep(min(burst.settle, deadline_s - clock.now() + 1e-6))
        written_s = tick.written_s
        if written_s is not None:
            clock.sleep(written_s + burst.settle - clock.now())
        if clock.now() + burst.samples * burst.interval > tick.start_s + self.config.tick_s:
            return  # It could not end in time, and would make the next one late too.
        is_off = max(tick.row["dac1_V"][0], tick.row["dac2_V"][0]) < 1e-6 - DAC_SPAN_V
        # Once the servo is told to let go, the generators may be switched off at any moment.
        is_ending = not is_off and self.servo.state()["command"][0] == Command.FREE.value
        for meter in self._meters:
            arm_without_sync = getattr(meter, "arm_without_sync", meter.arm)
            arm_without_sync() if is_off or is_ending else meter.arm()
        row, fits = np.zeros(1, self._dtype), []
        for channel, meter in enumerate(self._meters):
            counts = meter.fetch()
            row[f"scale{channel + 1}_V"], row[f"counts{channel + 1}"] = meter.scale_V, counts
            fits.append(measure_burst(counts * meter.scale_V, self.servo.config, channel))
        (v1_V, phase1_rad), (v2_V, phase2_rad) = fits
        voltages = v1_V, v2_V, phase_difference_rad(phase1_rad, phase2_rad)
        is_steady = written_s is not None and written_s <= deadline_s and not is_ending
        self.servo.measured(tick, voltages, row, is_steady)
