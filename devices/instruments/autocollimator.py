"""The autocollimator, as the servo loop reads it."""

import math
from typing import Any

from ophyd import Component as Cpt

from bigg.core.streams import Flag
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Autocollimator(BenchDevice):
    """Reads φ, positive counter-clockwise: the mean over the last tick."""

    angle = Cpt(MethodSignal, getter="_angle", units="rad", kind="hinted")
    valid = Cpt(MethodSignal, getter="_valid")

    def __init__(self, context: Context, servo: ServoLoop, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._servo = servo

    def _angle(self) -> float:
        return float(self._servo.latest_tick()["angle_rad"]) if self._valid() else math.nan

    def _valid(self) -> bool:
        return not self._servo.latest_tick()["flags"] & Flag.ANGLE_LOST
