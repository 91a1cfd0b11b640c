"""The free pendulum's oscillation and its noise, as detectors."""

import math

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.diagnostics import amplitude_density, free_torque_Nm
from bigg.analysis.fits.brief_swing import uncertainties
from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.core.errors import Fault, InterlockError
from bigg.core.schedule import OBSERVED_PERIODS
from bigg.core.streams import Flag
from bigg.devices.runtime.device import MethodSignal
from bigg.devices.watch.watch import Detector, Watch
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


class FreeSpectrum(Detector):
    """One-sided amplitude densities of the free pendulum's angle, and of I φ'' + κ φ."""

    frequency = Cpt(MethodSignal, latest=np.empty(0), units="Hz")
    angle = Cpt(MethodSignal, latest=np.empty(0), units="rad/√Hz")
    torque = Cpt(MethodSignal, latest=np.empty(0), units="N m/√Hz")

    def __init__(self, watch: Watch, seconds: float, *, name: str) -> None:
        super().__init__(watch, name=name)
        self._seconds = seconds

    def measure(self) -> None:
        config = self.config
        size = round(self._seconds / config.tick_s)  # Every reading must have the same shape.
        ample_s = 1.01 * self._seconds + 6 * config.tick_s
        ticks = self._watch.collect(ample_s, locked=False)[-size - 2 :]
        tick_s = float(np.ptp(ticks["time_s"])) / (size + 1)
        is_lost = ticks["flags"] & Flag.ANGLE_LOST.value
        if len(ticks) < size + 2 or is_lost.any() or np.diff(ticks["time_s"]).max() > 1.5 * tick_s:
            raise Fault(
                "autocollimator",
                "the record has a gap, which would spoil the spectrum",
                "lost_beam",
            )
        inertia, frequency_Hz = config.inertia_kg_m2, config.pendulum.frequency
        torque_Nm = free_torque_Nm(ticks["angle_rad"], tick_s, inertia, frequency_Hz)
        angle, torque = (
            amplitude_density([x], tick_s) for x in (ticks["angle_rad"][1:-1], torque_Nm)
        )
        self.frequency.latest = np.array(angle["frequency_Hz"])
        self.angle.latest = np.array(angle["density"])
        self.torque.latest = np.array(torque["density"])
