"""The thermometers."""

from typing import Any

from ophyd import Component as Cpt

from bigg.devices.drivers import roles
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal


class Thermometers(BenchDevice):
    """The temperatures of the disc's can, the carousel and the room."""

    disc = Cpt(MethodSignal, getter="_disc", units="K", poll_s=15.0, kind="hinted")
    carousel = Cpt(MethodSignal, getter="_carousel", units="K", poll_s=15.0)
    room = Cpt(MethodSignal, getter="_room", units="K", poll_s=15.0)

    def __init__(self, context: Context, driver: roles.Thermometers, **kwargs: Any) -> None:
        super().__init__(context, **kwargs)
        self._driver = driver

    def _disc(self) -> float:
        return self._driver.read_K()[0]

    def _carousel(self) -> float:
        return self._driver.read_K()[1]

    def _room(self) -> float:
        return self._driver.read_K()[2]
