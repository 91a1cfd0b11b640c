"""The passive checks of a bench that is open already."""

from bigg.core.errors import Fault
from bigg.devices.runtime.base import Part
from bigg.devices.runtime.status import Status


class Checks(Part):
    """Triggering it reads the settings back: a shell may have stood open for days before a run.

    The loop's own instruments need no such check, since it hears from them in every tick.
    """

    def trigger(self) -> Status:
        return self.bench.jobs.submit(self, self._verify)

    def _verify(self) -> None:
        faults = []
        for driver in self.bench.slow_drivers:
            try:
                driver.verify()
            except Fault as fault:
                faults.append(fault)
        if faults:
            raise Fault.of_all(faults)
