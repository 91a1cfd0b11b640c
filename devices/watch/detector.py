"""What the devices that measure under watch have in common."""

from typing import Any

from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.status import Status
from bigg.devices.watch.watch import Watch


class Detector(BenchDevice):
    """Triggering it runs `measure` as a job."""

    def __init__(self, watch: Watch, **kwargs: Any) -> None:
        super().__init__(watch.context, **kwargs)
        self._watch = watch

    def trigger(self) -> Status:
        return self.jobs.submit(self, self.measure)

    def measure(self) -> object:
        raise NotImplementedError
