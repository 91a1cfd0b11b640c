"""The free pendulum's equilibrium, period and amplitude, as a detector."""

import math
from typing import Any

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.fits.brief_swing import uncertainties
from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.core.errors import InterlockError
from bigg.core.schedule import OBSERVED_PERIODS
from bigg.core.streams import Flag
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.runtime.status import Status
from bigg.devices.watch.watch import Watch
from bigg.servo import Regime


class FreeMotion(BenchDevice):
    """Triggering it watches the free pendulum for two periods, and fits its oscillation."""

    equilibrium = Cpt(MethodSignal, getter="_equilibrium", units="rad", kind="hinted")
    period = Cpt(MethodSignal, getter="_period", units="s")
    amplitude = Cpt(MethodSignal, getter="_amplitude", units="rad")
    u_equilibrium = Cpt(MethodSignal, getter="_u_equilibrium", units="rad", kind="omitted")
    u_period = Cpt(MethodSignal, getter="_u_period", units="s", kind="omitted")

    _fit = Oscillation(*[math.nan] * 7)
    _record: tuple[np.ndarray, np.ndarray] | None = None

    def __init__(self, context: Context, watch: Watch, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._watch = watch

    def trigger(self) -> Status:
        return self.jobs.submit(self, self._observe)

    def _observe(self) -> None:
        if self._runner.state()["regime"] != Regime.FREE:
            raise InterlockError("The pendulum is not free; set servo.mode to 'free' first.")
        ticks = self._watch.wait(OBSERVED_PERIODS * self.config.period_s)
        ticks = ticks[ticks["flags"] & Flag.ANGLE_LOST.value == 0]
        omega = 2 * math.pi * self.config.pendulum.frequency
        self._record = ticks["time_s"], np.array(ticks["angle_rad"])
        self._fit = fit_oscillation(*self._record, omega)

    def _uncertainties(self) -> tuple[float, float]:
        if self._record is None or not self._fit.amplitude:
            return math.nan, math.nan
        return uncertainties(*self._record, self._fit, self.config)

    def _u_equilibrium(self) -> float:
        return self._uncertainties()[0]

    def _u_period(self) -> float:
        return self._period() * self._uncertainties()[1] / self._fit.omega_rad_s

    def _equilibrium(self) -> float:
        return self._fit.centre

    def _period(self) -> float:
        return 2 * math.pi / self._fit.omega_rad_s

    def _amplitude(self) -> float:
        return self._fit.amplitude / tick_gain(self._fit.omega_rad_s, self.config.tick_s)
