"""Detectors for surveys of the apparatus. Each takes its time when triggered."""

import math

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.diagnostics.stability import amplitude_density, free_torque_Nm
from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.runtime.status import Status
from bigg.devices.watch.watch import Watch


class _Integrating(BenchDevice):
    def __init__(self, watch: Watch, seconds: float, *, name: str) -> None:
        super().__init__(watch.context, name=name)
        self._watch, self._seconds = watch, seconds

    def trigger(self) -> Status:
        return self.jobs.submit(self, self._acquire)

    def _acquire(self) -> None:
        raise NotImplementedError


class HeldTorque(_Integrating):
    """The outside torque on the locked pendulum: minus the mean that the servo commands.

    It rests on the actuator's nominal gradients, so it is good for shapes, not for G.
    """

    torque = Cpt(MethodSignal, getter="_torque", units="N m", kind="hinted")
    _torque_Nm = math.nan

    def _acquire(self) -> None:
        self._watch.wait(self.config.schedule.settle, locked=True)
        ticks = self._watch.collect(self._seconds, locked=True)
        self._torque_Nm = -float(ticks["torque_Nm"].mean())

    def _torque(self) -> float:
        return self._torque_Nm


class FreeSpectrum(_Integrating):
    """One-sided amplitude densities of the free pendulum's angle, and of I φ'' + κ φ."""

    frequency = Cpt(MethodSignal, getter="_frequency", units="Hz")
    angle = Cpt(MethodSignal, getter="_angle", units="rad/√Hz")
    torque = Cpt(MethodSignal, getter="_torque", units="N m/√Hz")
    _spectra = np.empty((3, 0))

    def _acquire(self) -> None:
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
        self._spectra = np.array([angle["frequency_Hz"], angle["density"], torque["density"]])

    def _frequency(self) -> np.ndarray:
        return self._spectra[0]

    def _angle(self) -> np.ndarray:
        return self._spectra[1]

    def _torque(self) -> np.ndarray:
        return self._spectra[2]
