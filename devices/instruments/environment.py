"""Thermometers and pressure gauge."""

import math

from ophyd import Component as Cpt

from bigg.devices.runtime.base import Live, Part


class Thermometers(Part):
    """The temperatures of the disc's can, the carousel and the room."""

    disc = Cpt(Live, getter="_disc", units="K", kind="hinted")
    carousel = Cpt(Live, getter="_carousel", units="K")
    room = Cpt(Live, getter="_room", units="K")

    def _disc(self) -> float:
        return self.bench.drivers.thermometers.read_K()[0]

    def _carousel(self) -> float:
        return self.bench.drivers.thermometers.read_K()[1]

    def _room(self) -> float:
        return self.bench.drivers.thermometers.read_K()[2]


class Gauge(Part):
    """The pressure in the vacuum can; NaN on a bench without a gauge."""

    pressure = Cpt(Live, getter="pressure_Pa", units="Pa", kind="hinted")

    def pressure_Pa(self) -> float:
        gauge = self.bench.drivers.gauge
        return gauge.read_Pa() if gauge else math.nan
