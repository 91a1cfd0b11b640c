"""The loop runner of the twin: the compiled servo and pendulum together, days in seconds."""

import math
import threading
from bisect import bisect_left
from pathlib import Path

import numpy as np

from bigg import servo
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.errors import Fault
from bigg.core.loop import configured_loop
from bigg.devices.drivers import Drivers
from bigg.devices.drivers.link import NoReply
from bigg.devices.drivers.models.keysight3458 import Keysight3458
from bigg.devices.runtime.fault_log import VOLTMETERS
from bigg.devices.runtime.rows import command_row, history_s
from bigg.devices.runtime.runner import LOOP_INSTRUMENTS, LOOP_STREAMS, VoltmeterHealth
from bigg.devices.runtime.stream_files import StreamFiles
from bigg.devices.twin import kernel
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.voltmeters import Voltmeters
from bigg.servo.state import DAC_SPAN_V

_BUFFER_FRAMES = 1 << 16
_TICK_BYTES = f"V{streams.TICKS.itemsize}"  # numpy copies these far faster than named fields.
_SILENT = "no valid reply to the servo loop"


class BatchRunner:
    """A `Runner` that the virtual clock drives through `advance`."""

    def __init__(self, apparatus: Apparatus, drivers: Drivers, dac_step_V: float) -> None:
        self._apparatus = apparatus
        self._config = config = apparatus.config
        self._drivers = drivers
        self._w = apparatus.w
        self._w["dac_step_V"] = dac_step_V
        self._parameters = configured_loop(config).parameters()
        self._state = servo.new_state()
        self._frames = np.zeros(_BUFFER_FRAMES, streams.FRAMES)
        self._ticks = np.zeros(_BUFFER_FRAMES // config.servo.frames_per_tick + 3, streams.TICKS)
        self._history = np.zeros(0, streams.TICKS)
        self._history_kept = 0
        self._make_room(config)
        self._history_size = self._ticks_drawn = self._frames_stored = 0
        self._next_frame_s = -math.inf
        self._files = StreamFiles(None, 0.0, {}, real_time=False)
        self.kept_streams: tuple[str, ...] = LOOP_STREAMS
        self._lock = threading.RLock()
        self._voltmeters = Voltmeters(apparatus, drivers, len(self._ticks))
        self._faults: list[Fault] = []
        self._outages: set[str] = set()
        self._calibrated_s = -math.inf

    def advance(self, time_s: float) -> None:
        """Run apparatus and servo up to `time_s`."""
        a = self._apparatus
        with self._lock:
            if a.frequencies_Hz != self._voltmeters.frequencies_Hz:
                self._drain_ticks()
                self._voltmeters.tune(self._config)
            if a.next_alarm_s < time_s:
                a.ring_alarms(time_s, self.advance)
            if time_s >= self._next_frame_s:  # Most replies of instruments take less than a frame.
                self._run_until(time_s)
            a.time_s = time_s

    def connect(self) -> dict[str, str]:
        return {name: getattr(self._drivers, name).connect() for name in LOOP_INSTRUMENTS}

    def command(self, **fields: float) -> None:
        with self._lock:
            servo.command(self._state, **fields)
            self._store_state()

    def configure(self, config: Config) -> None:
        with self._lock:
            self._drain_ticks()
            self._config, self._parameters = config, configured_loop(config).parameters()
            self._make_room(config)
            self._voltmeters.tune(config)
            self._store_state()

    def state(self) -> np.void:
        return np.frombuffer(self._state.tobytes(), self._state.dtype)[0]  # Quicker than `copy`.

    def ticks(self, since_s: float) -> np.ndarray:
        with self._lock:
            self._draw_ticks()
            times_s = self._history["time_s"][: self._history_size]
            rows = self._history[bisect_left(times_s, since_s) : self._history_size]
            return rows.view(_TICK_BYTES).copy().view(streams.TICKS)

    def faults(self) -> list[Fault]:
        with self._lock:
            faults, self._faults = self._faults, [NoReply(name, _SILENT) for name in self._outages]
            problem = self._files.problem()
            return [*faults, Fault("disk", problem, "disk")] if problem else faults

    def voltmeter_health(self) -> VoltmeterHealth:
        drifts, now_s = self._apparatus.voltmeter_drifts, self._apparatus.time_s
        return VoltmeterHealth(
            tuple(each.temperature_K(now_s) for each in drifts),
            tuple(each.calibrated_K for each in drifts),
            min(self._calibrated_s, now_s),
            now_s < self._calibrated_s,
        )

    def autocalibrate(self) -> None:
        """It takes its time. Unlike real voltmeters, these go on reading their zeros meanwhile."""
        with self._lock:
            self._drain_ticks()
            for channel in (0, 1):
                self._apparatus.autocalibrate(channel)
            self._calibrated_s = self._apparatus.time_s + Keysight3458.autocal_s

    def set_outage(self, instrument: str, is_out: bool) -> None:
        """Begin or end a time in which the DAC or a voltmeter does not answer the loop."""
        with self._lock:
            self._drain_ticks()
            if is_out:
                self._outages.add(instrument)
                self._faults.append(NoReply(instrument, _SILENT))
            else:
                self._outages.discard(instrument)
            self._w["dac_frozen"] = "dac" in self._outages

    def record(self, folder: Path | None, origin_s: float = 0.0) -> None:
        with self._lock:
            self._drain()
            self._files.close()
            dtypes = streams.file_streams(self._config.burst.samples)
            kept = {name: dtypes[name] for name in self.kept_streams}
            self._files = StreamFiles(folder, origin_s, kept, real_time=False, is_twin=True)
            self._frames_stored = 0
            self._store_state()

    def flush(self) -> dict[str, int]:
        with self._lock:
            self._drain()
            return self._files.flush()

    def close(self) -> None:
        self.record(None)
        for channel in (0, 1):
            self._apparatus.set_dac(channel, -DAC_SPAN_V)

    def _make_room(self, config: Config) -> None:
        needed = math.ceil(history_s(config) / config.tick_s)
        self._history_kept = max(needed, len(self._ticks), self._history_kept)
        self._history = np.resize(self._history, 2 * self._history_kept + len(self._ticks))

    def _run_until(self, time_s: float) -> None:
        a, w = self._apparatus, self._w
        arrays = self._parameters, self._state, self._frames, self._ticks
        while kernel.run_closed(a.world, a.noise, time_s, *arrays):
            if w["noise_used"] == len(a.noise):
                a.refill_noise()
            if w["frames_kept"] == len(self._frames):
                self._drain()
        self._next_frame_s = float(w["start_s"] + (w["frames"] + 1) * w["frame_s"])

    def _store_state(self) -> None:
        frame = self._frames_stored + int(self._w["frames_kept"])
        row = command_row(self._state, self._config.actuator.bias, self._apparatus.time_s, frame)
        self._files.add("commands", row)

    def _drain(self) -> None:
        self._drain_ticks()
        self._files.flush()  # No frame may reach the disk before the command that it followed.
        count = int(self._w["frames_kept"])
        self._files.add("frames", self._frames[:count])
        self._frames_stored += count
        self._w["frames_kept"] = 0

    def _drain_ticks(self) -> None:
        self._draw_ticks()
        if count := self._ticks_drawn:
            rows = self._ticks[:count]
            self._files.add("bursts", self._voltmeters.fit(rows))
            self._history_size -= count  # They are remembered again, with their fits.
            self._remember(rows)
            self._files.add("ticks", rows)
            self._ticks[0] = self._ticks[count]
            self._w["ticks_kept"] = self._ticks_drawn = 0

    def _draw_ticks(self) -> None:
        """Give the new ticks their measured voltages. They stay in the buffer until `_drain`."""
        first, count = self._ticks_drawn, int(self._w["ticks_kept"])
        if count > first:
            is_lost = not self._outages.isdisjoint(VOLTMETERS)
            self._voltmeters.draw(self._ticks[:count], first, is_lost)
            self._remember(self._ticks[first:count])
            self._ticks_drawn = count

    def _remember(self, rows: np.ndarray) -> None:
        history, size = self._history.view(_TICK_BYTES), self._history_size
        if size + len(rows) > len(history):
            history[: self._history_kept] = history[size - self._history_kept : size]
            size = self._history_kept
        history[size : size + len(rows)] = rows.view(_TICK_BYTES)
        self._history_size = size + len(rows)
