"""The DAC, as the servo loop sets it."""

from ophyd import Component as Cpt

from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Dac(BenchDevice):
    """What the loop writes to the modulation inputs. Off is −5 V; 0 V is half amplitude."""

    channel1 = Cpt(MethodSignal, getter="_channel1", units="V")
    channel2 = Cpt(MethodSignal, getter="_channel2", units="V")

    def _channel1(self) -> float:
        return float(self._runner.state()["dac1_V"])

    def _channel2(self) -> float:
        return float(self._runner.state()["dac2_V"])
