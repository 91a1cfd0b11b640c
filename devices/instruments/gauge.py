"""The pressure gauge."""

import math
from typing import Any

from ophyd import Component as Cpt

from bigg.devices.drivers import roles
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Gauge(BenchDevice):
    """The pressure in the vacuum can; NaN on a bench without a gauge."""

    pressure = Cpt(MethodSignal, getter="pressure_Pa", units="Pa", poll_s=15.0, kind="hinted")

    def __init__(self, context: Context, driver: roles.Gauge | None, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._driver = driver

    def pressure_Pa(self) -> float:
        return self._driver.read_Pa() if self._driver else math.nan
