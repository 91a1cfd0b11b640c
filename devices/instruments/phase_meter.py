"""The phase between the two drives, as a detector."""

import math

import numpy as np
from ophyd import Component as Cpt

from bigg.core.errors import Fault
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.watch.watch import Detector

_TICKS = 10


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
