"""The rows of the environment: temperatures, pressure, and the laboratory's own channels."""

import logging
import math
import re
from collections.abc import Callable, Iterable
from typing import Protocol

from scipy.constants import zero_Celsius

from bigg.core import streams
from bigg.core.config.instruments import CHANNEL_NAME
from bigg.core.errors import Fault, InputError
from bigg.devices.runtime.recorder import Recorder

_log = logging.getLogger("bigg")
_USUAL = (streams.ENVIRONMENT.names or ())[2:]  # After the two clocks.


class Sensor(Protocol):
    """A source of columns of the environment."""

    name: str
    channels: tuple[str, ...]

    def read_channels(self) -> dict[str, float]:
        """Return the value of each channel, or raise `Fault`."""


class OwnSensor(Sensor, Protocol):
    def find_channels(self) -> None: ...


class Environment:
    """Reads the sensors, and records their row. One that fails costs only its own readings."""

    def __init__(
        self, recorder: Recorder, thermometers: Sensor, gauge: Sensor, own: Iterable[OwnSensor]
    ) -> None:
        self._recorder, self._context = recorder, recorder.context
        self._thermometers, self._sensors, self._own = thermometers, [thermometers, gauge], own
        self.after_failure: dict[str, Callable[[], None]] = {}
        """By sensor, what else must be checked when it fails."""
        self.latest: dict[str, float] = dict.fromkeys(_USUAL, math.nan)
        """The last row, by column."""
        self.channels: tuple[str, ...] = ()
        """The columns that follow those of `bigg.core.streams.ENVIRONMENT`."""

    def find_channels(self) -> None:
        """Read each of the laboratory's own devices once, to learn its channels."""
        channels = [name for name in self._thermometers.channels if name not in _USUAL]
        for sensor in self._own:
            try:
                sensor.find_channels()
            except Fault as fault:
                _log.warning("Warning: %s. Its readings are missing until it answers.", fault)
            for channel in sensor.channels:
                is_taken = channel in (*(streams.ENVIRONMENT.names or ()), *channels)
                if is_taken or not re.fullmatch(CHANNEL_NAME, channel):
                    raise InputError(
                        f"devices.{sensor.name} has a reading named {channel!r}, which is taken "
                        "or is not made of letters, digits and underscores; rename it."
                    )
                channels.append(channel)
        self.channels = tuple(channels)
        self._recorder.set_channels(channels)

    def sample(self) -> None:
        """Record a row, and raise `Fault` if a temperature or the pressure is out of range."""
        row, failed = dict.fromkeys((*_USUAL, *self.channels), math.nan), []
        clock = self._context.clock
        for sensor in (*self._sensors, *self._own):
            try:
                row |= sensor.read_channels()
            except Fault as fault:
                if fault.source != sensor.name:  # The drive is watched during a slow reading.
                    raise
                self._context.faults.begin_outage(fault)
                failed.append(sensor.name)
            else:
                self._context.faults.end_outage(sensor.name)
        self.latest = row
        self._recorder.append("environment", [(clock.now(), clock.utc(), *row.values())])
        self._check_limits(row)
        for name in failed:
            if check := self.after_failure.get(name):
                check()

    def _check_limits(self, row: dict[str, float]) -> None:
        limits = self._context.config.watch
        for column in self._thermometers.channels:
            if row[column] < limits.min_temperature or row[column] > limits.max_temperature:
                raise Fault(
                    "environment",
                    f"the {column.removesuffix('_K')} is at {row[column] - zero_Celsius:.2f} °C, "
                    f"outside the allowed {limits.min_temperature - zero_Celsius:.4g} to "
                    f"{limits.max_temperature - zero_Celsius:.4g} °C",
                    "temperature",
                )
        if row["pressure_Pa"] > limits.max_pressure:
            raise Fault(
                "environment",
                f"the pressure is {row['pressure_Pa']:.2g} Pa, above the allowed "
                f"{limits.max_pressure:g} Pa",
                "pressure",
            )
