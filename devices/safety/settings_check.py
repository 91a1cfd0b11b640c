"""Reading back the settings of a bench that is open already."""

from collections.abc import Sequence
from typing import Any

from bigg.core.errors import Fault
from bigg.devices.drivers import roles
from bigg.devices.runtime.fault_log import faults_of
from bigg.devices.runtime.sensor import SENSORS
from bigg.devices.watch.detector import Detector
from bigg.devices.watch.watch import Watch


class SettingsCheck(Detector):
    """Triggering it reads the settings back: a shell may have stood open for days before a run.

    The loop's own instruments need no such check, since it hears from them in every tick.
    """

    def __init__(self, watch: Watch, drivers: Sequence[roles.Driver], **kwargs: Any) -> None:
        super().__init__(watch, **kwargs)
        self._drivers = drivers

    def measure(self) -> None:
        faults = faults_of(driver.verify for driver in self._drivers)
        # A sensor's next reading mends it.
        if lasting := [fault for fault in faults if fault.source not in SENSORS]:
            raise Fault.of_all(lasting)
