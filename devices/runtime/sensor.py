"""What is read for each row of the environment."""

from typing import Any, Protocol

from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice

SENSORS = ("thermometers", "gauge")
"""The instruments without which a run goes on."""
POLL_S = 15.0  # For subscribers. Each scan of thermometers wears the relays of their card.


class Sensor(Protocol):
    """A source of columns of the environment. The methods raise `Fault`."""

    name: str
    channels: tuple[str, ...]

    def find_channels(self) -> None: ...

    def read_channels(self) -> dict[str, float]:
        """Return the value of each channel."""


class SensorDevice(BenchDevice):
    """A `Sensor` with a driver, or None if it is not fitted. It sets itself up after a fault."""

    channels: tuple[str, ...] = ()

    def __init__(self, context: Context, driver: Any, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._driver, self._has_failed = driver, False

    def read_channels(self) -> dict[str, float]:
        if self._driver is None:
            return {}
        has_failed, self._has_failed = self._has_failed, True
        if has_failed:
            self._driver.connect()
        values, self._has_failed = self._read_driver(), False
        return values

    def _read_driver(self) -> dict[str, float]:
        raise NotImplementedError
