"""The free pendulum's equilibrium, period and amplitude, as a detector."""

import math

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.fits.brief_swing import uncertainties
from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.core.errors import InterlockError
from bigg.core.schedule import OBSERVED_PERIODS
from bigg.core.streams import Flag
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.watch.detector import Detector
from bigg.servo import Regime


class FreeMotion(Detector):
    """Triggering it watches the free pendulum for two periods, and fits its oscillation."""

    equilibrium = Cpt(MethodSignal, units="rad", kind="hinted")
    period = Cpt(MethodSignal, units="s")
    amplitude = Cpt(MethodSignal, units="rad")
    u_equilibrium = Cpt(MethodSignal, getter="_u_equilibrium", units="rad", kind="omitted")
    u_period = Cpt(MethodSignal, getter="_u_period", units="s", kind="omitted")

    _fit = Oscillation(*[math.nan] * 7)
    _record: tuple[np.ndarray, np.ndarray] | None = None

    def measure(self) -> None:
        if self._runner.state()["regime"] != Regime.FREE:
            raise InterlockError("The pendulum is not free; set servo.mode to 'free' first.")
        ticks = self._watch.wait(OBSERVED_PERIODS * self.config.period_s)
        ticks = ticks[ticks["flags"] & Flag.ANGLE_LOST.value == 0]
        omega = 2 * math.pi * self.config.pendulum.frequency
        self._record = ticks["time_s"], np.array(ticks["angle_rad"])
        self._fit = fit = fit_oscillation(*self._record, omega)
        self.equilibrium.latest, self.period.latest = fit.centre, math.tau / fit.omega_rad_s
        self.amplitude.latest = fit.amplitude / tick_gain(fit.omega_rad_s, self.config.tick_s)

    def _uncertainties(self) -> tuple[float, float]:
        if self._record is None or not self._fit.amplitude:
            return math.nan, math.nan
        return uncertainties(*self._record, self._fit, self.config)

    def _u_equilibrium(self) -> float:
        return self._uncertainties()[0]

    def _u_period(self) -> float:
        return self.period.latest * self._uncertainties()[1] / self._fit.omega_rad_s
