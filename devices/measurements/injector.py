"""A sine added to the servo's torque, as a device."""

import math
from typing import NamedTuple

from bigg.core.errors import InterlockError
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.device import Columns
from bigg.devices.runtime.jobs import Status
from bigg.devices.watch.watch import Watch
from bigg.servo.response import COLUMNS, measure_point


class Tone(NamedTuple):
    """A sine, with the times for which it is first left to settle and then measured."""

    frequency_Hz: float
    amplitude_Nm: float
    settle_s: float
    measure_s: float


class Injector(Columns):
    """Setting it to a `Tone` measures the locked loop's response. It then reads as that point.

    The sine ends with the `set`, however that ends.
    """

    def __init__(self, servo: ServoLoop, watch: Watch, *, name: str) -> None:
        super().__init__(watch.context, dict.fromkeys(COLUMNS, math.nan), name=name)
        self.hints = {"fields": list(COLUMNS[:4])}
        self._servo, self._watch = servo, watch

    def set(self, tone: Tone) -> Status:
        return self._context.jobs.submit(self, lambda: self._measure(tone))

    def _measure(self, tone: Tone) -> None:
        if not self._servo.is_locked():
            raise InterlockError("Only a locked loop has a response; set servo.mode to 'lock'.")
        try:
            self._servo.command(injection_Nm=tone.amplitude_Nm, injection_Hz=tone.frequency_Hz)
            self._watch.wait(tone.settle_s, locked=True)
            ticks = self._watch.collect(tone.measure_s, locked=True)
        finally:
            self._context.runner.command(injection_Nm=0.0)
        self.row = measure_point(ticks, tone.frequency_Hz).to_row()
