"""Every driver against every way in which its emulator can misbehave."""

import math

import pytest

from bigg.core.errors import Fault
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.twin.emulators.base import Trouble


def fetch(meter):
    meter.arm()
    return len(meter.fetch())


def capacitance_pF(bridge):
    bridge.excite(True)
    return round(bridge.read()[0] * 1e12)


# What each is used for, and the right answer on a parked bench.
USES = {
    "dac": (lambda dac: dac.write(-5, -5), None),
    "generator1": (lambda generator: generator.output(), False),
    "generator2": (lambda generator: generator.phase_rad(), 0.0),
    "voltmeter1": (fetch, 1250),
    "voltmeter2": (fetch, 1250),
    "bridge": (capacitance_pF, 0),
    "relays": (lambda relays: relays.closed(), {"1-ground", "2-ground", "3-ground"}),
    "carousel": (lambda carousel: carousel.done(), True),
    "thermometers": (lambda thermometers: round(thermometers.read_K()[0]), 293),
    "gauge": (lambda gauge: 0 < gauge.read_Pa() < 1, True),
}


@pytest.mark.parametrize("trouble", Trouble)
@pytest.mark.parametrize("name", USES)
def test_trouble_is_a_named_fault_and_leaves_nothing_stale(rig, name, trouble):
    driver, emulator, (use, right) = getattr(rig.drivers, name), getattr(rig.rack, name), USES[name]
    emulator.trouble = trouble
    start_s = rig.clock.now()
    with pytest.raises(Fault) as caught:
        use(driver)
    assert caught.value.source == name
    assert rig.clock.now() - start_s < 4
    with pytest.raises(Fault):
        driver.connect()
    emulator.trouble = None
    assert use(driver) == right


@pytest.mark.parametrize("trouble", Trouble)
def test_troubled_autocollimator_gives_no_angle(rig, trouble):
    driver = rig.drivers.autocollimator
    rig.rack.autocollimator.trouble = trouble
    angle_rad = driver.read_rad()
    assert angle_rad is None or math.isnan(angle_rad)
    with pytest.raises(Fault, match="autocollimator"):
        driver.verify()
    rig.rack.autocollimator.trouble = None
    assert driver.read_rad() == pytest.approx(rig.world.reading_rad(), abs=3e-9)


def test_a_late_reply_does_not_answer_the_next_question(rig):
    rig.rack.carousel.reply("17.0", after_s=2.5)  # Holds up the true reply beyond the time-out.
    with pytest.raises(Fault):
        rig.drivers.carousel.position_deg()
    assert rig.drivers.carousel.position_deg() == 0


@pytest.mark.parametrize("name", [name for name in INSTRUMENTS if name != "gauge"])
def test_a_power_cycle_is_noticed_and_mended_by_connecting(rig, name):
    driver = getattr(rig.drivers, name)
    driver.verify()
    getattr(rig.rack, name).power_cycle()
    with pytest.raises(Fault, match=name):
        driver.verify()
    driver.connect()
    driver.verify()


def test_a_generator_that_lost_its_settings_is_not_switched_on(rig):
    rig.rack.generator1.power_cycle()
    with pytest.raises(Fault, match="left off"):
        rig.drivers.generator1.set_output(True)
    assert rig.world.drive_V(0) == 0


def test_connecting_again_changes_nothing_on_a_running_bench(rig):
    drivers = rig.drivers
    drivers.relays.open({"1-ground", "2-ground"})
    drivers.relays.close_contacts({"1-drive", "2-drive"})
    drivers.dac.write(1, -2)
    drivers.generator2.set_phase(0.3)
    drivers.generator1.set_output(True)

    def bench():
        volts = rig.world.drive_V(0), rig.world.drive_V(1)
        return volts, drivers.relays.closed(), drivers.generator2.phase_rad()

    before = bench()
    for driver in drivers:
        driver.connect()
    assert bench() == before
    assert before[0] == (pytest.approx(1.2 * 32.17 * 1.006), 0)
    assert rig.rack.breaches == []
