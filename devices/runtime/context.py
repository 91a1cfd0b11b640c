"""What every device of a bench is given."""

from dataclasses import dataclass
from functools import cached_property

from bigg.core.clock import Clock
from bigg.core.config import Config
from bigg.core.loop import configured_loop
from bigg.devices.runtime.fault_log import FaultLog
from bigg.devices.runtime.jobs import Jobs
from bigg.devices.runtime.runner import Runner
from bigg.servo import Loop


@dataclass
class Context:
    """The settings, the clock, the thread for blocking work, the running loop, and the faults."""

    config: Config
    clock: Clock
    jobs: Jobs
    runner: Runner
    faults: FaultLog

    @cached_property
    def loop(self) -> Loop:
        """The servo loop that the settings describe."""
        return configured_loop(self.config)

    def revise(self, config: Config) -> None:
        """Give every device other settings."""
        self.config, self.loop = config, configured_loop(config)
