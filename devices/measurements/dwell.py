"""A dwell as a device, and the rows of the event streams."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bigg.core.streams import LOG_COLUMNS, PRIMARY_COLUMNS
from bigg.devices.runtime.status import Status

if TYPE_CHECKING:
    from bigg.devices.bench import Bench

_TEXTS = ("position", "mode", "kind", "source", "message")
_UNITS = {"s": "s", "rad": "rad", "V": "V", "deg": "deg"}


class _Row:
    """A readable whose data keys are plain column names, so that tables read well."""

    parent = None

    def __init__(self, bench: "Bench", columns: tuple[str, ...], *, name: str) -> None:
        self.name = name
        self._bench = bench
        self._values: dict[str, Any] = {key: "" if key in _TEXTS else math.nan for key in columns}

    def read(self) -> dict[str, Any]:
        now = self._bench.clock.utc()
        return {key: {"value": value, "timestamp": now} for key, value in self._values.items()}

    def describe(self) -> dict[str, Any]:
        return {
            key: {"source": f"{self._bench.config.bench}:{self.name}", "shape": []}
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

    def __init__(self, bench: "Bench", *, name: str) -> None:
        super().__init__(bench, PRIMARY_COLUMNS, name=name)
        self.hints = {"fields": ["position", "angle_rad", "v1_V", "v2_V"]}
        self._start_s = math.nan

    def set(self, stay: Stay) -> Status:
        return self._bench.jobs.submit(self, lambda: self._stay(stay))

    def stop(self, *, success: bool = False) -> None:
        self._bench.jobs.cancel(self)

    def _stay(self, stay: Stay) -> None:
        bench, is_servo = self._bench, stay.mode == "servo"
        angle_deg = bench.angle_deg(stay.position)
        if not stay.extend:
            self._start_s = bench.clock.now()
        bench.watch.wait(stay.seconds, locked=is_servo)
        end_s = bench.clock.now()
        carousel_deg = bench.carousel.confirm(angle_deg)
        if is_servo:
            bench.watch.check_electrodes()
        settle_s = min(bench.config.schedule.settle * is_servo, (end_s - self._start_s) * 0.75)
        ticks = bench.runner.ticks(self._start_s + settle_s)
        bench.watch.check_gaps(ticks, locked=is_servo)
        self._values = {
            "start_s": self._start_s - bench.recorder.origin_s,
            "end_s": end_s - bench.recorder.origin_s,
            "position": stay.position,
            "mode": stay.mode,
            **{key: float(np.nanmean(ticks[key])) for key in ("angle_rad", "v1_V", "v2_V")},
            "carousel_deg": carousel_deg,
        }


class Log(_Row):
    """Setting it to (kind, source, message) makes it read as that row of `log`, stamped now."""

    def __init__(self, bench: "Bench", *, name: str) -> None:
        super().__init__(bench, LOG_COLUMNS, name=name)

    def set(self, entry: tuple[str, str, str]) -> Status:
        self._values = dict(zip(LOG_COLUMNS, (self._bench.recorder.time_s(), *entry), strict=True))
        return Status().finish()
