"""A dwell as a device, and the rows of the event streams."""

import math
from typing import Any, NamedTuple

import numpy as np

from bigg.core.methods import method_named
from bigg.core.streams import LOG_COLUMNS, PRIMARY_COLUMNS
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.runtime.recorder import Recorder
from bigg.devices.runtime.runner import Runner
from bigg.devices.runtime.status import Status
from bigg.devices.watch.electrode_check import ElectrodeCheck
from bigg.devices.watch.tick_checks import check_gaps
from bigg.devices.watch.watch import Watch

_TEXTS = ("position", "mode", "kind", "source", "message")
_UNITS = {"s": "s", "rad": "rad", "V": "V", "deg": "deg"}


class _Row:
    """A readable whose data keys are plain column names, so that tables read well."""

    parent = None

    def __init__(self, recorder: Recorder, columns: tuple[str, ...], *, name: str) -> None:
        self.name = name
        self._recorder, self._context = recorder, recorder.context
        self._values: dict[str, Any] = {key: "" if key in _TEXTS else math.nan for key in columns}

    def read(self) -> dict[str, Any]:
        now = self._context.clock.utc()
        return {key: {"value": value, "timestamp": now} for key, value in self._values.items()}

    def describe(self) -> dict[str, Any]:
        return {
            key: {"source": f"{self._context.config.bench}:{self.name}", "shape": []}
            | ({"dtype": "string"} if key in _TEXTS else {"dtype": "number"})
            | ({} if key in _TEXTS else {"units": _UNITS[key.rpartition("_")[2]]})
            for key in self._values
        }

    def read_configuration(self) -> dict[str, Any]:
        return {}

    def describe_configuration(self) -> dict[str, Any]:
        return {}


class Stay(NamedTuple):
    """For how long to stay, and under which labels. `extend` adds to the stay before."""

    seconds: float
    position: str
    mode: str
    extend: bool = False


class Dwell(_Row):
    """Setting it to a `Stay` waits under watch. It then reads as a row of `primary`."""

    def __init__(
        self,
        recorder: Recorder,
        watch: Watch,
        runner: Runner,
        carousel: Carousel,
        electrode_check: ElectrodeCheck,
        *,
        name: str,
    ) -> None:
        super().__init__(recorder, PRIMARY_COLUMNS, name=name)
        self._watch, self._runner = watch, runner
        self._carousel, self._electrode_check = carousel, electrode_check
        self.hints = {"fields": ["position", "angle_rad", "v1_V", "v2_V"]}
        self._start_s = math.nan

    def set(self, stay: Stay) -> Status:
        return self._context.jobs.submit(self, lambda: self._stay(stay))

    def stop(self, *, success: bool = False) -> None:
        self._context.jobs.cancel(self)

    def _stay(self, stay: Stay) -> None:
        clock, schedule = self._context.clock, self._context.config.schedule
        is_locked = method_named(stay.mode).is_locked
        angle_deg = self._carousel.angle_at(stay.position)
        if not stay.extend:
            self._start_s = clock.now()
        self._watch.wait(stay.seconds, locked=is_locked)
        end_s = clock.now()
        carousel_deg = self._carousel.confirm(angle_deg)
        if is_locked:
            self._electrode_check.check_dwell()
        settle_s = min(schedule.settle * is_locked, (end_s - self._start_s) * 0.75)
        ticks = self._runner.ticks(self._start_s)
        ticks = ticks[ticks["time_s"] <= end_s]
        check_gaps(ticks, locked=is_locked)
        ticks = ticks[ticks["time_s"] >= self._start_s + settle_s]
        self._values = {
            "start_s": self._start_s - self._recorder.origin_s,
            "end_s": end_s - self._recorder.origin_s,
            "position": stay.position,
            "mode": stay.mode,
            **{key: _mean(ticks[key]) for key in ("angle_rad", "v1_V", "v2_V")},
            "carousel_deg": carousel_deg,
        }


def _mean(values: np.ndarray) -> float:
    """A bench without voltmeters has no voltage at all."""
    return float(np.nanmean(values)) if np.isfinite(values).any() else math.nan


class Log(_Row):
    """Setting it to (kind, source, message) makes it read as that row of `log`.

    The row is stamped now, or with a time of the bench's clock that follows the message.
    """

    def __init__(self, recorder: Recorder, *, name: str) -> None:
        super().__init__(recorder, LOG_COLUMNS, name=name)

    def set(self, entry: tuple[Any, ...]) -> Status:
        clock_s = entry[3] if len(entry) > 3 else self._context.clock.now()
        row = clock_s - self._recorder.origin_s, *entry[:3]
        self._values = dict(zip(LOG_COLUMNS, row, strict=True))
        return Status().finish()
