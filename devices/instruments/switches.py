"""The settings and devices that a campaign switches between its dwells."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial

from bigg.analysis.fits.bursts import at_frequency
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.switches import config_at
from bigg.devices.instruments.electrodes import Generator
from bigg.devices.instruments.lab_device import LabDevice
from bigg.devices.instruments.loop_readings import PhaseMeter
from bigg.devices.instruments.servo_loop import ServoLoop
from bigg.devices.runtime.device import Columns
from bigg.devices.runtime.fault_log import faults_of
from bigg.devices.runtime.jobs import Status

_DRIVE = ("actuator.bias", "actuator.frequency")


class Switches(Columns):
    """Set it to a value for each of `[[switches]]`, by key. It then reads as their columns.

    Setting it to `{}` brings back the configured settings, and parks the switched devices.
    The set point stays where it is, since moving it takes minutes.
    """

    def __init__(
        self, servo: ServoLoop, phase: PhaseMeter, lab_devices: Iterable[LabDevice], *, name: str
    ) -> None:
        super().__init__(servo.context, _row(servo.config, {}), name=name)
        self.configured = self._applied = self._in_force = servo.config
        """The settings apart from any switch. `bench.config` has those in force."""
        self._servo, self._lab_devices = servo, lab_devices
        self._generators: Sequence[Generator] = servo.electrodes.generators
        self._phase, self._is_trimmed = phase, True

    def check(self) -> None:
        """Refuse a switch that a laboratory's own device or generator driver cannot make."""
        for switch in self.configured.switches:
            for device in self._lab_devices:
                for value in switch.values if device.name == switch.device else ():
                    device.check(value)
            if switch.key in _DRIVE:
                self._check_drivers(switch.key)

    def configure(self, config: Config) -> None:
        """Take other settings. They reach the instruments and the loop with the next `set`."""
        if config.actuator != self.configured.actuator:
            self._check_drivers("actuator.bias")
        self.configured = self._context.config = config
        self.row = _row(config, {})

    @property
    def is_pending(self) -> bool:
        return self.configured is not self._applied

    def set(self, values: Mapping[str, float]) -> Status:
        return self._context.jobs.submit(self, partial(self._apply, values))

    def _check_drivers(self, key: str) -> None:
        for generator in self._generators:
            if not hasattr(generator.driver, "set_drive"):
                raise InputError(
                    f"{key} cannot be switched, since the driver of {generator.name} "
                    "has no method set_drive(bias_V, frequency_Hz); add it."
                )

    def _apply(self, values: Mapping[str, float]) -> None:
        configured, before = self.configured, self._in_force
        frequency_Hz = values.get("actuator.frequency", configured.actuator.frequency)
        config = config_at(at_frequency(configured, frequency_Hz), values) if values else configured
        self.row, self._in_force = _row(configured, values), config
        self._context.revise(config)
        steps: list[Callable[[], object]] = []
        if config.actuator != before.actuator:
            steps.append(partial(self._change_drive, config))
        elif self.is_pending:
            steps.append(partial(self._context.runner.configure, config))
        keys = {switch.device: switch.key for switch in configured.switches}
        for device in self._lab_devices:
            if (key := keys.get(device.name, "")) in values:
                steps.append(partial(device.set, values[key]))
            elif key:
                steps.append(device.rest)
        self._is_trimmed &= frequency_Hz == before.actuator.frequency
        self._do_all(steps)
        if not self._is_trimmed and self._servo.is_locked():
            self._trim_phase()
        is_moved = configured.servo.setpoint != self._applied.servo.setpoint
        if config.servo.setpoint is not None and (is_moved or "servo.setpoint" in values):
            self._servo.move_setpoint(config.servo.setpoint)
        self._applied = configured

    def _change_drive(self, config: Config) -> None:
        """The outputs are off for a moment. The servo stays locked, and hardly notices."""
        drive, live = (config.actuator.bias, config.actuator.frequency), []

        def change(generator: Generator) -> None:
            try:
                if generator.is_on():
                    live.append(generator)
                    generator.switch(False)
            finally:
                generator.driver.set_drive(*drive)  # type: ignore[attr-defined]

        changes = [partial(change, generator) for generator in self._generators]
        self._do_all([*changes, partial(self._context.runner.configure, config)])
        for generator in live:
            generator.switch(True)

    def _trim_phase(self) -> None:
        """Two generators never change frequency at the same instant, which leaves α anywhere."""
        second = self._generators[1].driver
        second.set_phase(second.phase_rad() - self._phase.measure())
        self._is_trimmed = True

    def _do_all(self, steps: Sequence[Callable[[], object]]) -> None:
        """Go on after a fault, so that the recovery finds every instrument with the same values."""
        self._context.faults.raise_first(faults_of(steps))


def _row(config: Config, values: Mapping[str, float]) -> dict[str, float]:
    return {switch.column: values.get(switch.key, math.nan) for switch in config.switches}
