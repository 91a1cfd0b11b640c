"""An instrument keeps its last user's settings, and the drivers must not depend on them."""

import pytest

from bigg.core.errors import Fault
from bigg.devices.drivers.link import InstrumentFault, NoReply

GROUNDS = {"1-ground", "2-ground", "3-ground"}


def rms_V(meter, arm="arm"):
    getattr(meter, arm)()
    return (meter.fetch() * meter.scale_V).std()


@pytest.mark.parametrize(
    "habit",
    [
        *("FO NOTAT SCI", "FO NOTAT ENG", "FO LA OF", "FO IEE ON", "UN DS", "CO ON", "BI IHIGH"),
        *("FIELD ON,OFF,9,9,OFF,OFF", "FIELD OFF,ON,4,4,ON,ON"),
    ],
)
def test_bridge_reads_the_same_whatever_its_last_user_chose(make_rig, habit):
    rig = make_rig("twin.noise=0", "twin.initial_swing=0", "bridge.voltage=0.1")
    bridge, relays = rig.drivers.bridge, rig.drivers.relays
    relays.open({"1-ground", "2-ground"})
    relays.close_contacts({"1-high", "2-low"})
    bridge.link.write(habit)
    rig.clock.sleep(5)
    bridge.connect()
    bridge.excite(True)
    assert bridge.read() == pytest.approx((5.6e-12, 0.0026e-9), rel=1e-4, abs=0)
    assert (rig.rack.bridge._fields[2], rig.rack.breaches) == ("9", [])


def test_averaging_is_a_setting_of_its_own(make_rig):
    bridge = make_rig("bridge.average=9", "bridge.integration_time=2").drivers.bridge
    assert bridge.link.query("SH AV").endswith("=9")
    with pytest.raises(Fault, match=r"at most 0\.63 s.*bridge\.average = 4"):
        make_rig("bridge.average=4", "bridge.integration_time=1")


def test_the_bridge_is_given_longer_at_a_low_frequency(make_rig):
    rig = make_rig("actuator.frequency=100", "bridge.average=6", "bridge.integration_time=5")
    rig.drivers.bridge.excite(True)
    assert abs(rig.drivers.bridge.read()[0]) < 1e-15


def test_a_frequency_that_the_bridge_lacks_is_refused(make_rig):
    with pytest.raises(Fault, match="33 fixed"):
        make_rig("actuator.frequency=1100", "twin.bridge_fixed_frequencies=true")
    make_rig("actuator.frequency=1591.55").drivers.bridge.verify()  # With the option, it has all.


def test_the_older_bridge_is_emulated_too(make_rig):
    bridge = make_rig("bridge.model=AH2500A").drivers.bridge
    bridge.excite(True)
    assert abs(bridge.read()[0]) < 1e-15


@pytest.mark.parametrize("habit", ["TBUFF ON", "RATIO ON", "QFORMAT ALPHA", "BEEP ON"])
def test_voltmeter_undoes_what_a_preset_leaves_and_keeps_quiet(rig, habit):
    meter = rig.drivers.voltmeter1
    meter.link.write(habit)
    meter.connect()
    assert rms_V(meter) < 1e-3
    assert rig.rack.voltmeter1.beeps == 0


@pytest.mark.parametrize(
    ("bit", "name"),
    [
        (1, "hardware"),
        (256, "destructive overload"),
        (1024, "calibration needed"),
        (16384, "system"),
    ],
)
def test_voltmeter_reports_what_it_found_at_power_on(rig, bit, name):
    rig.rack.voltmeter2.power_cycle()
    rig.rack.voltmeter2.fail(bit | 8)  # The last user's syntax error is of no interest.
    with pytest.raises(InstrumentFault, match=rf"error {bit} \({name}.*before it was set up"):
        rig.drivers.voltmeter2.connect()


def test_voltmeter_on_the_wrong_terminals_is_refused(make_rig):
    rig = make_rig("voltmeter1.terminals=rear")
    rig.rack.voltmeter1.terminals = "front"
    with pytest.raises(InstrumentFault, match="Terminals switch"):
        rig.drivers.voltmeter1.verify()


def test_voltmeter_can_do_without_sync(make_rig):
    rig = make_rig("twin.sync_needs_output=true")
    meter = rig.drivers.voltmeter1
    with pytest.raises(NoReply):
        rms_V(meter)
    assert rms_V(meter, "arm_without_sync") < 1e-3
    meter.verify()
    rig.drivers.generator1.set_output(True)
    assert rms_V(meter) > 30


def test_voltmeter_gain_follows_its_temperature_until_it_calibrates_itself(make_rig):
    rig = make_rig("twin.noise=0", "twin.voltmeter_warming=[0.01, 0]")
    meter, generator = rig.drivers.voltmeter1, rig.drivers.generator1
    generator.set_output(True)
    cold_V, cold_K = rms_V(meter), meter.temperatures_K()[0]
    rig.clock.sleep(1000)
    assert meter.temperatures_K() == pytest.approx((cold_K + 10, cold_K), abs=0.1)
    assert rms_V(meter) / cold_V - 1 == pytest.approx(20e-6, rel=0.01)
    generator.set_output(False)
    meter.start_autocal()
    rig.clock.sleep(meter.autocal_s - 10)
    meter.finish_autocal()
    assert meter.temperatures_K()[1] == pytest.approx(cold_K + 10, abs=0.1)
    generator.set_output(True)
    assert rms_V(meter) / cold_V - 1 == pytest.approx(1.5e-6 + 1.65 * 2e-6, rel=0.02)
    assert rig.rack.breaches == []


def test_generator_keeps_a_new_drive_through_a_power_cycle(rig):
    generator = rig.drivers.generator1
    generator.set_drive(20.0, 2000.0)
    rig.rack.generator1.power_cycle()
    generator.connect()
    generator.set_output(True)
    assert rig.world.drive_V(0) == pytest.approx(20 * 1.006)
    assert rig.world.frequencies_Hz[0] == 2000


def test_generator_left_a_little_off_its_frequency_is_noticed_and_set_again(make_rig):
    generator = make_rig("actuator.frequency=1591.5494309").drivers.generator2
    generator.command("SOUR1:FREQ 1591.549431")  # It rounds to 1 µHz.
    generator.verify()
    generator.command("SOUR1:FREQ 1591.55")
    with pytest.raises(InstrumentFault, match="FREQ"):
        generator.verify()
    generator.connect()
    assert generator.link.numbers("SOUR1:FREQ?", 1) == pytest.approx([1591.5494309], abs=1e-6)


def test_generator_checks_the_reference_in_use(rig):
    generator = rig.drivers.generator2
    generator.set_output(True)
    rig.rack.wiring.has_reference = False
    assert generator.link.query("ROSC:SOUR?") == "EXT"
    for action in (generator.verify, generator.connect, lambda: generator.set_output(True)):
        with pytest.raises(InstrumentFault, match="10 MHz cable"):
            action()
    assert not generator.output()


@pytest.mark.parametrize("model", ["33522B", "33622A"])
def test_two_channel_generator_takes_its_sync_from_channel_1(rig, model):
    rig.rack.generator1.model = model
    rig.drivers.generator1.command("OUTP:SYNC:SOUR CH2")
    assert model in rig.drivers.generator1.connect()
    assert rms_V(rig.drivers.voltmeter1) < 1e-3


def test_the_grounds_stay_closed_through_a_power_cut(rig):
    relays = rig.drivers.relays
    relays.command("MEM:STAT:REC:AUTO OFF;*PSC 0")
    relays.connect()
    rig.rack.relays.power_cycle()
    assert relays.closed() == GROUNDS
    with pytest.raises(InstrumentFault, match="power cut"):
        relays.verify()


def test_a_frame_that_resets_at_power_on_opens_every_relay(rig):
    rig.drivers.relays.command("MEM:STAT:REC:AUTO OFF")
    rig.rack.relays.power_cycle()
    assert rig.drivers.relays.closed() == set()


def test_the_newer_frame_is_accepted(rig):
    rig.rack.relays.model = "DAQ970A"
    assert rig.drivers.relays.connect().endswith("DAQM903A")


def test_gauge_is_read_although_it_talks_unasked_after_power_on(rig):
    before_Pa = rig.drivers.gauge.read_Pa()
    rig.rack.gauge.power_cycle()
    rig.clock.sleep(1.5)
    assert rig.drivers.gauge.read_Pa() == before_Pa


def heard_by(emulator, monkeypatch):
    lines, handle = [], emulator.handle
    monkeypatch.setattr(emulator, "handle", lambda line: [lines.append(line), handle(line)])
    return lines


def test_a_secured_voltmeter_gets_its_code_and_no_message_does(make_rig, tmp_path, monkeypatch):
    rig = make_rig(f"voltmeter1.security_code_file='{tmp_path}/code'")
    meter, lines = rig.drivers.voltmeter1, heard_by(rig.rack.voltmeter1, monkeypatch)
    meter.config = rig.config.model_copy(update={"bench": "hardware"})
    with pytest.raises(InstrumentFault, match="security_code_file"):
        meter.connect()
    (tmp_path / "code").write_text("7151\r\n", encoding="utf-8-sig")
    meter.connect()
    meter.start_autocal()
    assert lines[-1] == "ACAL DCV,7151"

    def time_out(command):
        raise NoReply("voltmeter1", f"no reply to {command}")

    monkeypatch.setattr(meter.link, "write", time_out)
    with pytest.raises(Fault) as raised:
        meter.start_autocal()
    assert "7151" not in str(raised.value)


@pytest.mark.parametrize(("address", "is_told"), [("ASRL3::INSTR", True), ("GPIB::9", False)])
def test_a_frame_is_put_in_remote_mode_only_on_a_serial_line(rig, monkeypatch, address, is_told):
    lines = heard_by(rig.rack.dac, monkeypatch)
    monkeypatch.setattr(rig.drivers.dac.link, "address", address)
    rig.drivers.dac.connect()
    assert (lines[0] == "SYST:REM") == is_told
