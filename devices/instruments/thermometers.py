"""The thermometers."""

from functools import partialmethod
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import InputError
from bigg.devices.drivers import roles
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.sensor import POLL_S, SensorDevice
from bigg.devices.runtime.signal import MethodSignal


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
            MethodSignal, getter=f"_{place}_K", units="K", poll_s=POLL_S, kind=kind
        )
        members[f"_{place}_K"] = partialmethod(Thermometers._temperature_K, place)
    return type("Thermometers", (Thermometers,), members)(context, driver, **kwargs)
