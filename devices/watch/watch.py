"""Waiting while data are taken, with a look for faults now and then."""

import math
from typing import Any

import numpy as np

from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.core.errors import Fault
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.fault_log import VOLTMETERS
from bigg.devices.runtime.jobs import Status
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.watch.environment import Environment
from bigg.devices.watch.tick_checks import PhaseWatch, check_angles, check_lock, check_voltages

_MOST_LOOKS = 12
_REST_S = 900.0  # The 3458A's guide asks for it.
_FILTER_TICKS, _FILTER_PERIODS = 40, 1 / 6  # In less than either, the filter may hardly move.
_UNNOTICED_S = 10.0  # A fault that began this shortly before a look may not have shown yet.


class Watch:
    """Its methods block, so they belong in jobs. They raise `Fault` when the data are spoilt."""

    def __init__(self, recorder: Recorder, environment: Environment) -> None:
        self.context = context = recorder.context
        self._clock, self._runner, self._faults = context.clock, context.runner, context.faults
        self.recorder, self._environment = recorder, environment
        self._seen_s = self._mended_s = self._clock.now()
        self._phase = PhaseWatch()
        self._signal_Nm = nominal_torque_Nm(context.config)
        self.sound_until_s = -math.inf
        """Up to when the last look that passed has shown the data to be sound."""
        recorder.before_each_run += [self.start_afresh, self._faults.clear]

    def wait(self, seconds: float, *, locked: bool = False) -> np.ndarray:
        """Let time pass, looking now and then, and return the ticks that lie wholly inside it."""
        config = self.context.config
        start_s = seen_s = self._clock.now()
        self._phase = PhaseWatch()  # Between waits, α may be trimmed.
        while (left_s := start_s + seconds - self._clock.now()) > 1e-6:
            self.context.jobs.sleep(min(left_s, config.sample_s))
            if left_s > config.sample_s and self._clock.now() + 1e-6 < seen_s + config.look_s:
                self._environment.sample()
                continue
            overlap_s, seen_s = seen_s - 5 * config.tick_s, self._clock.now()
            self.look(max(overlap_s, start_s), locked=locked)
        return self._runner.ticks(start_s + config.tick_s / 2)

    def collect(self, seconds: float, *, locked: bool) -> np.ndarray:
        """Wait likewise, and return the ticks, which may be more than the loop remembers."""
        config = self.context.config
        count = math.ceil(2 * seconds / config.schedule.dwell)
        parts, since_s = [], self._clock.now()
        for _ in range(count):
            self.wait(seconds / count, locked=locked)
            parts.append(np.array(self._runner.ticks(since_s)))
            since_s = parts[-1]["time_s"].max(initial=since_s) + config.tick_s / 2
        return np.concatenate(parts)

    def look(self, since_s: float, *, locked: bool = False) -> None:
        """Record the environment, and check it and the ticks since `since_s`."""
        loop, tick_s = self.context.loop, self.context.config.tick_s
        self.recorder.check()
        ticks = self._runner.ticks(since_s + tick_s / 2)
        expected = (self._clock.now() - since_s) / tick_s
        if len(ticks) < 0.9 * expected - 5:
            raise Fault(
                "servo", f"the loop made {len(ticks)} of {expected:.0f} ticks", "loop_stalled"
            )
        # In a run, the time since the last look is checked too: moves, pumping and capture.
        unseen_s, self._seen_s = self._seen_s - 5 * tick_s, self._clock.now()
        is_behind = unseen_s < since_s and self.recorder.run.get()
        self._check_angles(
            self._runner.ticks(max(unseen_s, self._mended_s)) if is_behind else ticks
        )
        self._check_voltmeters(locked)
        if locked:
            check_voltages(ticks, loop)
            check_lock(ticks)
            self._phase.check(ticks, self.context.config)
        looked_s = self._clock.now()
        self._environment.sample()
        self.sound_until_s = looked_s - _UNNOTICED_S

    def _check_angles(self, ticks: np.ndarray) -> None:
        check_angles(ticks, self.context.loop, self._signal_Nm)

    def _check_voltmeters(self, are_needed: bool) -> None:
        """End an outage of theirs, or raise its fault if it has outlasted `watch.grace`."""
        config, outages = self.context.config, self._faults.outages
        if away := [name for name in VOLTMETERS if name in outages]:
            recent = self._runner.ticks(self._clock.now() - config.watch.grace - 2 * config.tick_s)
            is_read = np.isfinite(recent["v1_V"] + recent["v2_V"])
            if are_needed and not is_read.any():
                raise outages[away[0]]
            for name in away if is_read[-1:].any() else ():
                self._faults.end_outage(name)

    def wait_for_equilibrium(self) -> None:
        """Watch the free pendulum until the servo's filter has found where it hangs.

        The next lock detects a disconnected electrode by comparing with that, so it must be fresh.
        """
        loop = self.context.loop
        look_s = max(_FILTER_TICKS * loop.tick_s, _FILTER_PERIODS / loop.frequency_Hz)
        for _ in range(_MOST_LOOKS):
            before_rad = self._runner.state()["offset_rad"]
            self.wait(look_s)
            moved_rad = abs(self._runner.state()["offset_rad"] - before_rad)
            if moved_rad * loop.stiffness_Nm_rad < 0.02 * loop.actuator.reach_Nm:
                return

    def rest_voltmeters(self) -> None:
        """Wait until their readings are good again after a calibration of themselves."""
        config = self.context.config
        rest_s = config.autocal.rest
        if rest_s is None:
            rest_s = _REST_S if config.bench == "hardware" else 0.0
        left_s = self._runner.voltmeter_health().calibrated_s + rest_s - self._clock.now()
        if left_s > 0:
            self.wait(left_s)

    def note_backlog(self) -> None:
        """Note the faults of the loop and the pendulum since the last look, without raising."""
        for each in self._faults.take_pending():
            self._faults.note(each)
        try:
            self._check_angles(self._runner.ticks(max(self._seen_s, self._mended_s)))
        except Fault as fault:
            self._faults.note(fault)

    def start_afresh(self) -> None:
        """Forget what has gone wrong so far."""
        self._faults.take_pending()
        self._seen_s = self._mended_s = self._clock.now() + self.context.config.tick_s


class Detector(BenchDevice):
    """Triggering it runs `measure` as a job."""

    def __init__(self, watch: Watch, **kwargs: Any) -> None:
        super().__init__(watch.context, **kwargs)
        self._watch = watch

    def trigger(self) -> Status:
        return self.jobs.submit(self, self.measure)

    def measure(self) -> object:
        raise NotImplementedError
