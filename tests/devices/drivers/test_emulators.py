"""The emulators are strict, take their time, and notice what the interlocks are there to stop."""

import numpy as np
import pytest

from bigg.devices.drivers.link import InstrumentFault, Overload

BIAS_V = 32.17 * 1.006  # Through the twin's first transformer.


@pytest.mark.parametrize(
    ("name", "command", "code"),
    [
        ("generator1", "FREQU 1000", -113),
        ("generator1", "SOUR2:FREQ 1000", -113),
        ("generator1", "AM:STAT 1;FREQ 1000", -113),  # That is AM:FREQ.
        ("generator1", "VOLT 7.1", -222),
        ("generator1", "AM:DEPT 121", -222),
        ("generator1", "FUNC SINE", -224),
        ("generator1", "FREQ", -109),
        ("dac", "SOUR:VOLT 12.1,(@304)", -222),
        ("dac", "SOUR:VOLT 1,(@303)", 112),
        ("relays", "ROUT:CLOS (@221)", 112),
        ("relays", "ROUT:CLOS 201", -102),
    ],
)
def test_scpi_errors(rig, name, command, code):
    with pytest.raises(InstrumentFault, match=f"{code},"):
        getattr(rig.drivers, name).command(command)


def test_scpi_takes_long_forms_and_lower_case(rig):
    assert rig.drivers.generator1.link.numbers("source:frequency 1200;frequency?", 1) == [1200]


@pytest.mark.parametrize(
    ("command", "bits"), [("*RST", 8), ("OFORMAT LONG", 32), ("APER 2", 64), ("SWEEP 1", 8)]
)
def test_voltmeter_errors(rig, command, bits):
    assert rig.drivers.voltmeter1.link.numbers(f"{command};ERR?", 1) == [bits]


@pytest.mark.parametrize(
    ("command", "code"),
    [("1XX", 6), ("2TP", 9), ("PA1", 37), ("1PA", 38), ("1VA99", 110), ("1MF;1PA1", 113)],
)
def test_carousel_errors(rig, command, code):
    assert rig.drivers.carousel.link.numbers(f"{command};TE?", 1) == [code]


@pytest.mark.parametrize(("dac_V", "share"), [(-5, 0), (0, 1), (2.5, 1.5), (5, 2)])
def test_a_dac_at_zero_is_half_amplitude(rig, dac_V, share):
    rig.drivers.dac.write(dac_V, 0)
    rig.drivers.generator1.set_output(True)
    assert rig.world.drive_V(0) == pytest.approx(share * BIAS_V, abs=1e-9)


def test_the_default_load_doubles_the_voltage_which_overloads_the_meter(rig):
    generator, meter = rig.drivers.generator1, rig.drivers.voltmeter1
    generator.set_output(True)
    generator.command("OUTP:LOAD 50;:VOLT 3.5")
    rig.drivers.dac.write(5, 0)
    assert rig.world.drive_V(0) == pytest.approx(7 * 18.2 * 1.006)
    assert "generator 1 can put 127.4 V" in rig.rack.breaches[0]
    meter.arm()
    with pytest.raises(Overload):
        meter.fetch()


@pytest.mark.parametrize(("noise", "got_V"), [(1, 0.123), (0.1, 0.1235), (0, 0.123456)])
def test_the_dac_step_shrinks_with_the_noise(make_rig, noise, got_V):
    rig = make_rig(f"twin.noise={noise}")
    rig.drivers.dac.write(0.123456, 0)
    rig.drivers.generator1.set_output(True)
    assert rig.world.drive_V(0) == pytest.approx(BIAS_V * (1 + got_V / 5), rel=1e-12)


def test_readings_take_their_time(rig):
    drivers, clock = rig.drivers, rig.clock

    def takes_s(action):
        start_s = clock.now()
        action()
        return clock.now() - start_s

    drivers.bridge.excite(True)
    assert takes_s(drivers.bridge.read) == pytest.approx(1.0)
    drivers.voltmeter1.arm()
    assert takes_s(drivers.voltmeter1.fetch) == pytest.approx(0.25, abs=0.002)
    drivers.autocollimator.verify()
    drivers.autocollimator.read_rad()
    frames_s = [takes_s(drivers.autocollimator.read_rad) for _ in range(5)]
    np.testing.assert_allclose(frames_s, 0.04 * (1 + 50e-6), rtol=1e-9)


def test_a_burst_that_sees_the_dac_change_is_counted(rig):
    meter = rig.drivers.voltmeter1
    for dac_V, spoilt in ((0, 0), (1, 1)):
        meter.arm()
        rig.clock.sleep(0.1)
        rig.drivers.dac.write(dac_V, 0)
        meter.fetch()
        assert rig.rack.voltmeter1.unsettled_bursts == spoilt


def switch_live(drivers):
    drivers.generator2.set_output(True)
    drivers.relays.open({"1-ground"})


@pytest.mark.parametrize(
    ("misdeed", "words"),
    [
        (switch_live, "while a transformer was live"),
        (lambda d: d.relays.close_contacts({"1-drive"}), "1-drive made before 1-ground broke"),
        (lambda d: d.relays.command("ROUT:OPEN (@203);CLOS (@201)"), "made before"),
        (lambda d: d.relays.close_contacts({"1-drive", "2-high"}), "bridge met a driven"),
        (lambda d: d.dac.command("SOUR:VOLT 6,(@305)"), "DAC 2 overdrives"),
        (lambda d: d.carousel.link.write("1PA60"), "beyond its limit"),
        (lambda d: d.generator2.command("ROSC:SOUR INT;:OUTP 1"), "not with the locked sine"),
    ],
)
def test_breaches_are_recorded(rig, misdeed, words):
    assert rig.rack.breaches == []
    misdeed(rig.drivers)
    assert words in " ".join(rig.rack.breaches)


def test_a_stuck_relay_and_a_jammed_carousel_are_faults(rig):
    rig.rack.relays.stuck.add("1-ground")
    with pytest.raises(InstrumentFault, match="1-ground did not open"):
        rig.drivers.relays.open({"1-ground", "2-ground"})
    rig.drivers.carousel.move(10, 1)
    rig.clock.sleep(4)
    rig.rack.carousel.jam()
    rig.clock.sleep(10)
    with pytest.raises(InstrumentFault, match="103"):
        rig.drivers.carousel.done()
    assert rig.drivers.carousel.position_deg() == pytest.approx(4, abs=0.02)
