"""One row of the environment: temperatures, pressure, and the laboratory's own channels."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from typing import Protocol

from bigg.core import streams
from bigg.core.config.devices import CHANNEL_NAME
from bigg.core.errors import Fault, InputError
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.fault_log import FaultLog
from bigg.devices.runtime.recorder import Recorder

_log = logging.getLogger("bigg")


class Sensor(Protocol):
    """What is read for each row. The methods raise `Fault`."""

    name: str
    channels: tuple[str, ...]

    def find_channels(self) -> None: ...

    def start_reading(self) -> None: ...

    def finish_reading(self) -> dict[str, float]: ...


class Environment:
    """Records the rows. A device of the laboratory's that fails gives NaN, and is logged once."""

    def __init__(
        self,
        context: Context,
        standard: Callable[[], tuple[float, ...]],
        devices: Sequence[Sensor],
        recorder: Recorder,
        faults: FaultLog,
    ) -> None:
        self._context, self._standard, self._devices = context, standard, devices
        self._recorder, self._note = recorder, faults.note
        self._failing: set[str] = set()
        recorder.before_each_run.append(self._failing.clear)  # So that each run's log names them.
        self.latest = (math.nan,) * 4
        self.channels: tuple[str, ...] = ()
        """The columns that follow those of `bigg.core.streams.ENVIRONMENT`."""

    def find_channels(self) -> None:
        """Read each device once, to learn its channels."""
        taken = list(streams.ENVIRONMENT.names or ())
        for device in self._devices:
            try:
                device.find_channels()
            except Fault as fault:
                _log.warning("Warning: %s. Its readings are missing until it answers.", fault)
            for channel in device.channels:
                if channel in taken or not re.fullmatch(CHANNEL_NAME, channel):
                    raise InputError(
                        f"devices.{device.name} has a reading named {channel!r}, which is taken "
                        "or is not made of letters, digits and underscores; rename it."
                    )
                taken.append(channel)
        self.channels = tuple(channel for device in self._devices for channel in device.channels)
        self._recorder.set_channels(self.channels)

    def sample(self) -> None:
        """Record a row, and raise `Fault` if a temperature or the pressure is out of range."""
        clock, limits = self._context.clock, self._context.config.watch
        *temperatures_K, pressure_Pa = self.latest = self._standard()
        row = clock.now(), clock.utc(), *self.latest, *self.read_channels()
        self._recorder.append("environment", [row])
        for sensor, value_K in zip(("disc", "carousel", "room"), temperatures_K, strict=True):
            if not limits.min_temperature <= value_K <= limits.max_temperature:
                raise Fault(
                    "environment",
                    f"the {sensor} is at {value_K:.2f} K, outside {limits.min_temperature:g} to "
                    f"{limits.max_temperature:g} K (watch.min_temperature, watch.max_temperature)",
                )
        if pressure_Pa > limits.max_pressure:
            raise Fault(
                "environment",
                f"the pressure is {pressure_Pa:.2g} Pa, above watch.max_pressure = "
                f"{limits.max_pressure:g} Pa",
            )

    def read_channels(self) -> list[float]:
        """Return the present value of each of `channels`."""
        values: list[float] = []
        for device in self._devices:
            device.start_reading()
        for device in self._devices:
            try:
                values += device.finish_reading().values()
                self._failing.discard(device.name)
            except Fault as fault:
                values += [math.nan] * len(device.channels)
                if device.name not in self._failing:
                    self._failing.add(device.name)
                    self._note(fault)
        return values
