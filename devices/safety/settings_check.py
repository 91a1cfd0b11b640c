"""Reading back the settings of a bench that is open already."""

from collections.abc import Sequence
from typing import Any

from bigg.core.errors import Fault
from bigg.devices.drivers import roles
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.sensor import SENSORS
from bigg.devices.runtime.status import Status


class SettingsCheck(BenchDevice):
    """Triggering it reads the settings back: a shell may have stood open for days before a run.

    The loop's own instruments need no such check, since it hears from them in every tick.
    """

    def __init__(self, context: Context, drivers: Sequence[roles.Driver], **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._drivers = drivers

    def trigger(self) -> Status:
        return self.jobs.submit(self, self._verify)

    def _verify(self) -> None:
        faults = []
        for driver in self._drivers:
            try:
                driver.verify()
            except Fault as fault:
                faults += [fault] * (driver.name not in SENSORS)  # Their next reading mends those.
        if faults:
            raise Fault.of_all(faults)
