"""A dwell as a device, and the rows of the event streams."""

import math
from bisect import bisect_left, bisect_right
from contextlib import suppress
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from bigg.core.errors import Fault
from bigg.core.methods import method_named
from bigg.core.streams import LOG_COLUMNS, PRIMARY_COLUMNS
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.device import Columns
from bigg.devices.runtime.jobs import Status
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.watch.tick_checks import check_gaps
from bigg.devices.watch.watch import Watch

_LEAST_SHARE, _FEWEST_PERIODS = 0.3, 2  # Of a broken dwell that is kept.
_TEXTS = ("position", "mode", "kind", "source", "message", "code")


def _blank(columns: tuple[str, ...]) -> dict[str, Any]:
    return {key: "" if key in _TEXTS else math.nan for key in columns}


class Stay(NamedTuple):
    """For how long to stay, under which labels, and where. `extend` adds to the stay before."""

    seconds: float
    position: str
    mode: str
    angle_deg: float
    extend: bool = False


class Dwell(Columns):
    """Setting it to a `Stay` locks or frees the pendulum, moves the masses, and waits under watch.

    It then reads as a row of `primary`, whose ticks have reached the disk. After a fault and the
    recovery, "salvage" makes it read as the part before the fault.
    """

    def __init__(self, watch: Watch, servo: ServoLoop, carousel: Carousel, *, name: str) -> None:
        super().__init__(watch.context, _blank(PRIMARY_COLUMNS), name=name)
        self._recorder, self._watch, self._runner = watch.recorder, watch, watch.context.runner
        self._servo, self._carousel = servo, carousel
        self.hints = {"fields": ["position", "angle_rad", "v1_V", "v2_V"]}
        self._start_s = math.nan
        self._broken: tuple[Stay, float, np.ndarray] | None = None  # With its sound end.
        self.is_salvaged = False
        """Whether the last "salvage" found a sound part that is long enough to keep."""
        self._recorder.before_each_run.append(self._forget)

    def set(self, stay: Stay | Literal["salvage"]) -> Status:
        work = self._salvage if stay == "salvage" else partial(self._stay, stay)
        return self._context.jobs.submit(self, work)

    def _stay(self, stay: Stay) -> None:
        clock, self._broken = self._context.clock, None
        is_locked = method_named(stay.mode).is_locked
        if not stay.extend:
            self._servo.enter("lock" if is_locked else "free")
            if is_locked:
                self._watch.rest_voltmeters()
            self._carousel.turn(stay.angle_deg)
            self._start_s = clock.now()
        try:
            self._watch.wait(stay.seconds, locked=is_locked)
            end_s = clock.now()
            self._recorder.secure()
            self._sum_up(stay, end_s, self._runner.ticks(self._start_s))
        except Fault:
            with suppress(Fault):  # The loop's memory may have gone with its process.
                self._broken = stay, self._watch.sound_until_s, self._runner.ticks(self._start_s)
            raise

    def _salvage(self) -> None:
        broken, self._broken, self.is_salvaged = self._broken, None, False
        if broken and broken[1] - self._start_s >= self._shortest_s(broken[0].mode):
            with suppress(Fault):  # Then it is not sound after all.
                self._sum_up(*broken)
                self.is_salvaged = True
        if self.is_salvaged:
            self._recorder.secure()

    def _shortest_s(self, mode: str) -> float:
        config = self._context.config
        is_waiting = method_named(mode).is_locked and config.analysis.estimator == "mean"
        return max(
            config.schedule.settle * is_waiting + config.period_s,
            _FEWEST_PERIODS * config.period_s,
            _LEAST_SHARE * (config.schedule.dwell - config.schedule.move),
        )

    def _forget(self) -> None:
        self._broken = None

    def _sum_up(self, stay: Stay, end_s: float, ticks: np.ndarray) -> None:
        """Make the checks of a dwell's end, and take its means."""
        schedule, is_locked = self._context.config.schedule, method_named(stay.mode).is_locked
        ticks = ticks[: bisect_right(ticks["time_s"], end_s)]
        carousel_deg = self._carousel.confirm(stay.angle_deg)
        if is_locked:
            self._servo.electrode_check.check_dwell(ticks)
        settle_s = min(schedule.settle * is_locked, (end_s - self._start_s) * 0.75)
        check_gaps(ticks, locked=is_locked)
        ticks = ticks[bisect_left(ticks["time_s"], self._start_s + settle_s) :]
        self.row = {
            "start_s": self._start_s - self._recorder.origin_s,
            "end_s": end_s - self._recorder.origin_s,
            "position": stay.position,
            "mode": stay.mode,
            **{key: _mean(ticks[key]) for key in ("angle_rad", "v1_V", "v2_V")},
            "carousel_deg": carousel_deg,
        }


def _mean(values: np.ndarray) -> float:
    """A bench without voltmeters has no voltage at all."""
    read = values[np.isfinite(values)]
    return float(read.mean()) if len(read) else math.nan


class Log(Columns):
    """Setting it to (kind, source, message, code) makes it read as that row of `log`.

    The row is stamped now, or with a time of the bench's clock that follows the code.
    """

    def __init__(self, recorder: Recorder, *, name: str) -> None:
        super().__init__(recorder.context, _blank(LOG_COLUMNS), name=name)
        self._recorder = recorder

    def set(self, entry: tuple[Any, ...]) -> Status:
        clock_s = entry[4] if len(entry) > 4 else self._context.clock.now()
        row = clock_s - self._recorder.origin_s, *entry[:4]
        self.row = dict(zip(LOG_COLUMNS, row, strict=True))
        return Status().finish()
