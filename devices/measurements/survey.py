"""Detectors for surveys of the apparatus. Each takes its time when triggered."""

import numpy as np
from ophyd import Component as Cpt

from bigg.analysis.diagnostics.stability import amplitude_density, free_torque_Nm
from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.devices.runtime.signal import MethodSignal
from bigg.devices.watch.detector import Detector
from bigg.devices.watch.tick_checks import check_gaps
from bigg.devices.watch.watch import Watch


class _Integrating(Detector):
    def __init__(self, watch: Watch, seconds: float, *, name: str) -> None:
        super().__init__(watch, name=name)
        self._seconds = seconds


class FreeWatch(_Integrating):
    """Lets the pendulum swing under watch, for whoever reads the stored ticks afterwards."""

    def measure(self) -> None:
        check_gaps(self._watch.collect(self._seconds, locked=False), locked=False)


class FreeSpectrum(_Integrating):
    """One-sided amplitude densities of the free pendulum's angle, and of I φ'' + κ φ."""

    frequency = Cpt(MethodSignal, latest=np.empty(0), units="Hz")
    angle = Cpt(MethodSignal, latest=np.empty(0), units="rad/√Hz")
    torque = Cpt(MethodSignal, latest=np.empty(0), units="N m/√Hz")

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
