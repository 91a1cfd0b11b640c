"""A laboratory's own sensor, actuator and procedure. See docs/guides/extending.md."""

from itertools import product

import bluesky.plan_stubs as bps
from ophyd import Component, Device, Signal

from bigg.plans import dwell, gradient_block, lock_servo, procedure, retry, take_row

SUPPLY = {"power_W": 0.0}  # Stands in for the wires: real devices would talk to instruments.


class Heater(Signal):
    """An actuator: the power of a heater on the vacuum can, in W."""

    def put(self, value, **options):
        SUPPLY["power_W"] = value
        super().put(value, **options)


class WallThermometer(Device):
    """A sensor: the temperature of the can's wall."""

    temperature_K = Component(Signal, value=0.0)

    def __init__(self, *, name, kelvin_per_watt):
        super().__init__(name=name)
        self.kelvin_per_watt = kelvin_per_watt

    def trigger(self):
        return self.temperature_K.set(295.0 + self.kelvin_per_watt * SUPPLY["power_W"])


@procedure
def heater_scan(bench, powers_W=(0.0, 2.0, 0.5, 1.5, 1.0)):
    """Dwell at both positions with each power of the heater, between two gradient blocks."""

    def soak(power_W, position):
        yield from bps.mv(bench.heater, power_W)
        yield from dwell(bench, position)

    yield from retry(bench, lock_servo, bench)
    yield from retry(bench, gradient_block, bench, 3)
    for power_W, position in product(powers_W, ["ccw", "cw"]):
        yield from take_row(bench, [bench.dwell, bench.heater, bench.wall], soak, power_W, position)
    yield from retry(bench, gradient_block, bench, 3)
