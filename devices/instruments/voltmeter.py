"""A voltmeter, as the servo loop reads it."""

from typing import Any

from ophyd import Component as Cpt

from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Voltmeter(BenchDevice):
    """The calibrated rms voltage after a transformer, fitted in the last tick."""

    voltage = Cpt(MethodSignal, getter="_voltage", units="V", kind="hinted")

    def __init__(self, context: Context, servo: ServoLoop, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._servo = servo

    def _voltage(self) -> float:
        return float(self._servo.latest_tick()[f"v{self.name[-1]}_V"])
