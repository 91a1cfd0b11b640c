"""The pressure gauge."""

import math

from ophyd import Component as Cpt

from bigg.devices.runtime.sensor import POLL_S, SensorDevice
from bigg.devices.runtime.signal import MethodSignal


class Gauge(SensorDevice):
    """The pressure in the vacuum can; NaN on a bench without a gauge."""

    pressure = Cpt(MethodSignal, getter="pressure_Pa", units="Pa", poll_s=POLL_S, kind="hinted")
    channels = ("pressure_Pa",)

    def pressure_Pa(self) -> float:
        return self._driver.read_Pa() if self._driver else math.nan

    def _read_driver(self) -> dict[str, float]:
        return {"pressure_Pa": self.pressure_Pa()}
