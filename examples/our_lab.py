"""A laboratory's own sensor, actuator and procedure. docs/extending.md shows how to run them."""

import bluesky.plan_stubs as bps
from ophyd import Component, Device, Signal

from bigg.plans import dwell, lock_servo, procedure, retry, take_row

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
def heater_scan(bench, powers_W=(0.0, 0.5, 1.0, 1.5, 2.0)):
    """Hold the pendulum, and record the torque at each power of the heater."""

    def soak(power_W):
        yield from bps.mv(bench.heater, power_W)
        yield from dwell(bench, "ccw")

    yield from retry(bench, lock_servo, bench)
    for power_W in powers_W:
        yield from take_row(bench, [bench.heater, bench.wall, bench.servo.torque], soak, power_W)
