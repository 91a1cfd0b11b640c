"""The swings that measure one pair's gradient, as a device."""

from dataclasses import dataclass
from functools import partial

from bigg.devices.instruments.autocal import Autocal
from bigg.devices.instruments.bridge import Bridge
from bigg.devices.instruments.carousel import Carousel
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.jobs import Status

_TOLERANCE = 0.2  # Of swing.amplitude. A swing that is farther off is pumped again.


@dataclass
class Series:
    """So many swings with the bridge on one pair, of which `done` are recorded."""

    pair: int
    count: int
    done: int = 0


class Swings(BenchDevice):
    """Setting it to a `Series` records what is left of that, so it can be set again after a fault.

    It excites the pendulum if need be, and has the idle voltmeters calibrate themselves.
    """

    def __init__(
        self, bridge: Bridge, servo: ServoLoop, carousel: Carousel, autocal: Autocal, *, name: str
    ) -> None:
        super().__init__(bridge.context, name=name)
        self._recorder, self._bridge, self._autocal = bridge.recorder, bridge, autocal
        self._servo, self._carousel = servo, carousel

    def set(self, series: Series) -> Status:
        return self.jobs.submit(self, partial(self._record, series))

    def _record(self, series: Series) -> None:
        is_connected = False
        while series.done < series.count:
            self._recorder.announce(
                f"gradient of pair {series.pair}, swing {series.done + 1} of {series.count}"
            )
            if not abs(self._servo.amplitude_rad() / self.config.swing.amplitude - 1) < _TOLERANCE:
                self._carousel.turn(self._carousel.masses.angle_deg("zero"))
                self._servo.enter("swing")
                is_connected = False
            if not is_connected:
                self._bridge.connect(series.pair)
                is_connected = True
            self.jobs.check()  # A calibration would delay a hold, or parking, by minutes.
            if self._autocal.is_worthwhile():
                self._autocal.calibrate("start")
            self._bridge.record_swing()
            series.done += 1
