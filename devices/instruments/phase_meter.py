"""The phase between the two drives, as a detector."""

import math
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.core.errors import Fault
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.runtime.status import Status
from bigg.devices.watch.watch import Watch

_TICKS = 10


class PhaseMeter(BenchDevice):
    """Triggering it averages α, by which V2 leads V1. Both electrodes must be driven."""

    alpha = Cpt(MethodSignal, getter="_alpha", units="rad", kind="hinted")
    u_alpha = Cpt(MethodSignal, getter="_u_alpha", units="rad", kind="omitted")

    _alpha_rad = _u_rad = math.nan

    def __init__(self, context: Context, watch: Watch, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._watch = watch

    def trigger(self) -> Status:
        return self.jobs.submit(self, self.measure)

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
        self._alpha_rad = float(np.angle(phasor))
        scatter_rad = np.angle(np.exp(1j * driven["alpha_rad"]) / phasor).std()
        self._u_rad = scatter_rad / math.sqrt(len(driven) - 1) if len(driven) > 1 else math.nan
        return self._alpha_rad

    def _u_alpha(self) -> float:
        return float(self._u_rad)

    def _alpha(self) -> float:
        return self._alpha_rad
