"""The free pendulum's equilibrium, period and amplitude, as a detector."""

import math
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.core.errors import InterlockError
from bigg.core.schedule import OBSERVED_PERIODS
from bigg.core.streams import Flag
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.runner import Runner
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.runtime.status import Status
from bigg.devices.watch.watch import Watch
from bigg.servo import Regime


class FreeMotion(BenchDevice):
    """Triggering it watches the free pendulum for two periods, and fits its oscillation."""

    equilibrium = Cpt(MethodSignal, getter="_equilibrium", units="rad", kind="hinted")
    period = Cpt(MethodSignal, getter="_period", units="s")
    amplitude = Cpt(MethodSignal, getter="_amplitude", units="rad")

    _fit = Oscillation(*[math.nan] * 7)

    def __init__(self, context: Context, runner: Runner, watch: Watch, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._runner, self._watch = runner, watch

    def trigger(self) -> Status:
        return self.jobs.submit(self, self._observe)

    def _observe(self) -> None:
        if self._runner.state()["regime"] != Regime.FREE:
            raise InterlockError("The pendulum is not free; set servo.mode to 'free' first.")
        ticks = self._watch.wait(OBSERVED_PERIODS * self.config.period_s)
        ticks = ticks[ticks["flags"] & Flag.ANGLE_LOST.value == 0]
        omega = 2 * math.pi * self.config.pendulum.frequency
        self._fit = fit_oscillation(ticks["time_s"], np.array(ticks["angle_rad"]), omega)

    def _equilibrium(self) -> float:
        return self._fit.centre

    def _period(self) -> float:
        return 2 * math.pi / self._fit.omega_rad_s

    def _amplitude(self) -> float:
        return self._fit.amplitude / tick_gain(self._fit.omega_rad_s, self.config.tick_s)
