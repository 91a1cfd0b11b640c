"""The instruments that the servo loop owns, as it reads and sets them."""

import math
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.devices.runtime.device import BenchDevice, MethodSignal
from bigg.devices.watch.watch import Detector

_TICKS = 10


class LoopDevice(BenchDevice):
    def latest_tick(self) -> Any:
        """Return the last finished row of `ticks`, waiting for the very first if need be."""
        for _ in range(8):
            ticks = self._runner.ticks(self.clock.now() - 5 * self.config.tick_s)
            if len(ticks):
                return ticks[-1]
            self.clock.sleep(self.config.tick_s)
        raise Fault("servo", "the loop has stopped ticking", "loop_stalled")


class Autocollimator(LoopDevice):
    """Reads φ, positive counter-clockwise: the mean over the last tick."""

    angle = Cpt(MethodSignal, getter="_angle", units="rad", kind="hinted")
    valid = Cpt(MethodSignal, getter="_valid")

    def _angle(self) -> float:
        return float(self.latest_tick()["angle_rad"]) if self._valid() else math.nan

    def _valid(self) -> bool:
        return not self.latest_tick()["flags"] & Flag.ANGLE_LOST


class Voltmeter(LoopDevice):
    """The calibrated rms voltage after a transformer, fitted in the last tick."""

    voltage = Cpt(MethodSignal, getter="_voltage", units="V", kind="hinted")

    def _voltage(self) -> float:
        return float(self.latest_tick()[f"v{self.name[-1]}_V"])


class Dac(BenchDevice):
    """What the loop writes to the modulation inputs. Off is −5 V; 0 V is half amplitude."""

    channel1 = Cpt(MethodSignal, getter="_channel1", units="V")
    channel2 = Cpt(MethodSignal, getter="_channel2", units="V")

    def _channel1(self) -> float:
        return float(self._runner.state()["dac1_V"])

    def _channel2(self) -> float:
        return float(self._runner.state()["dac2_V"])


class PhaseMeter(Detector):
    """Triggering it averages α, by which V2 leads V1. Both electrodes must be driven."""

    alpha = Cpt(MethodSignal, units="rad", kind="hinted")
    u_alpha = Cpt(MethodSignal, units="rad", kind="omitted")

    def measure(self) -> float:
        config = self.config
        ticks = self._watch.wait(_TICKS * config.tick_s)[1:]
        driven = ticks[np.minimum(ticks["v1_V"], ticks["v2_V"]) > config.actuator.bias / 10]
        if not len(driven):
            raise Fault("voltmeters", "read too little voltage to tell a phase", "no_voltage")
        phasor = np.exp(1j * driven["alpha_rad"]).mean()
        if abs(phasor) < 0.999:
            raise Fault(
                "generator2",
                "its phase wanders; check the 10 MHz cable and the triggers",
                "lost_reference",
            )
        self.alpha.latest = float(np.angle(phasor))
        scatter_rad = float(np.angle(np.exp(1j * driven["alpha_rad"]) / phasor).std())
        freedom = len(driven) - 1
        self.u_alpha.latest = scatter_rad / math.sqrt(freedom) if freedom else math.nan
        return self.alpha.latest
