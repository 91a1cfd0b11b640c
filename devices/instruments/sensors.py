"""The thermometers and the pressure gauge."""

import math
from functools import partialmethod
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import InputError
from bigg.devices.drivers import roles
from bigg.devices.runtime.device import BenchDevice, Context, MethodSignal

_POLL_S = 15.0  # For subscribers. Each scan of thermometers wears the relays of their card.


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


class Gauge(SensorDevice):
    """The pressure in the vacuum can; NaN on a bench without a gauge."""

    pressure = Cpt(MethodSignal, getter="pressure_Pa", units="Pa", poll_s=_POLL_S, kind="hinted")
    channels = ("pressure_Pa",)

    def pressure_Pa(self) -> float:
        return self._driver.read_Pa() if self._driver else math.nan

    def _read_driver(self) -> dict[str, float]:
        return {"pressure_Pa": self.pressure_Pa()}


class Thermometers(SensorDevice):
    """Has a signal for each of `thermometers.sensors`, and records it as the column NAME_K."""

    def _read_driver(self) -> dict[str, float]:
        return dict(zip(self.channels, self._driver.read_K(), strict=True))

    def _temperature_K(self, place: str) -> float:
        return self._read_driver()[f"{place}_K"]


def make_thermometers(
    context: Context, driver: roles.Thermometers | None, **kwargs: Any
) -> Thermometers:
    """ophyd takes a device's signals from its class, so each bench makes a class of its own."""
    places = context.config.thermometers.sensors if driver else ()
    members: dict[str, Any] = {"channels": tuple(f"{place}_K" for place in places)}
    for place in places:
        if hasattr(Thermometers, place) or place in ("context", "clock", "jobs", "log"):
            raise InputError(f"A thermometer cannot be named {place}; rename it.")
        kind = "hinted" if place == places[0] else "normal"
        members[place] = Cpt(
            MethodSignal, getter=f"_{place}_K", units="K", poll_s=_POLL_S, kind=kind
        )
        members[f"_{place}_K"] = partialmethod(Thermometers._temperature_K, place)
    return type("Thermometers", (Thermometers,), members)(context, driver, **kwargs)
