"""A generator of the drive."""

import math
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import InputError, InterlockError
from bigg.devices.drivers import roles
from bigg.devices.instruments.connections import present_connection
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Generator(BenchDevice):
    """One of the two generators. Its output goes on only into electrodes joined to the drive."""

    output = Cpt(MethodSignal, getter="is_on", setter="switch")
    phase = Cpt(MethodSignal, getter="_phase", setter="_trim", units="rad")

    def __init__(
        self, context: Context, driver: roles.Generator, relays: roles.Relays, **kwargs: Any
    ) -> None:
        super().__init__(context, **kwargs)
        self.driver, self._relays = driver, relays
        self.on_since_s = math.inf
        """When the output was last told to go on; infinite once it was told to go off."""

    def is_on(self) -> bool:
        return bool(self.driver.output())

    def switch(self, on: bool) -> None:
        if on and (connection := present_connection(self._relays)) != "drive":
            raise InterlockError(
                f"{self.name} stays off while the relays stand at {connection!r}; "
                "set bench.electrodes.connection to 'drive', which does both in order."
            )
        self.on_since_s = self.clock.now() if on else math.inf
        self.driver.set_output(bool(on))

    def _phase(self) -> float:
        return float(self.driver.phase_rad())

    def _trim(self, phase_rad: float) -> None:
        if not math.isfinite(phase_rad):
            raise InputError(f"A phase is a number of radians, not {phase_rad}.")
        self.driver.set_phase(phase_rad)
