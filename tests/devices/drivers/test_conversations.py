"""Each driver against scripted bytes, which owe nothing to the emulators."""

import math
import struct

import pytest

from bigg.core.config import Config
from bigg.core.config.apparatus import Actuator
from bigg.core.errors import InterlockError
from bigg.devices.drivers.link import BadReply, InstrumentFault, NoReply, Overload

NO_ERROR = b'+0,"No error"\n'
ESP_OK = (b"TB?\r", b"0, 451322, NO ERROR DETECTED\r\n")
ACK = b"\x06\r\n"


def test_autocollimator_finds_its_identity_behind_old_frames_and_flips_the_sign(conversation):
    with conversation(
        "autocollimator",
        (b"s\n",),
        (b"d\n", b"03 4.5 2.3\r", b"3 003 4.5 2.3\r", b"8 423 12 1 2001 300\r"),
        (b"A\n", b"3 003 4.500000 2.300000\r", b"3 001 -206.264806 0.0\r"),
    ) as driver:
        assert driver.connect() == "ELCOMAT 8 423 12 1 2001 300"
        assert driver.read_rad() == pytest.approx(-21.81662e-6, rel=1e-6)
        assert driver.read_rad() == pytest.approx(1e-3, rel=1e-8)
        assert driver.read_rad() is None


@pytest.mark.parametrize(
    "line",
    [
        b"3 000 4.5 2.3",  # No axis is valid.
        b"3 002 4.5 2.3",  # Only Y is.
        b"1 103 4.5 2.3",  # Relative to a zero that someone set.
        b"03 4.5 2.3",
        b"3 003 4.",
        b"3 003 4.53 003 4.5 2.3",
        b"3 003 nan 2.3",
        b"\x02\xff\x00\x03",
    ],
)
def test_autocollimator_resynchronises_after_a_bad_frame(conversation, line):
    with conversation(
        "autocollimator",
        (b"s\n",),
        (b"d\n", b"8 423 12 1 2001 300\r"),
        (b"A\n", line + b"\r", b"3 003 -1.0 2.3\r"),
    ) as driver:
        driver.connect()
        assert math.isnan(driver.read_rad())
        assert driver.read_rad() == pytest.approx(4.848137e-6)


def burst(*counts):
    return b"MEM FIFO;TARM SGL\n", struct.pack(">16i", *counts, *[0] * (16 - len(counts)))


def test_voltmeter_is_set_up_read_back_and_gives_big_endian_counts(conversation):
    with conversation(
        "voltmeter1",
        (b"TARM HOLD;END ALWAYS;QFORMAT NORM;ID?\n", b"HP3458A\r\n"),
        (b"ERR?\n", b"8\r\n"),
        (
            b"PRESET NORM;TARM HOLD;BEEP OFF;TBUFF OFF;RATIO OFF;INBUF ON;END ON;DCV 100;AZERO OFF;"
            b"DISP OFF;APER 1.0000000E-04;SWEEP 1.6000000E-04,16;DELAY 0;MFORMAT DINT;"
            b"OFORMAT DINT;TRIG EXT\n",
        ),
        (b"ERR?\n", b"0\r\n"),
        (b"ISCALE?\n", b" 99.9876543E-09\r\n"),
        (b"OFORMAT?\n", b"3\r\n"),
        (b"FUNC?\n", b"1, 100.000000E+00\r\n"),
        (b"TRIG?\n", b"2\r\n"),
        (b"APER?\n", b" 100.000000E-06\r\n"),
        (b"TIMER?\n", b" 160.000000E-06\r\n"),
        (b"NRDGS?\n", b"16, 6\r\n"),
        (b"ISCALE?\n", b" 99.9876543E-09\r\n"),
        (b"TBUFF?\n", b"0\r\n"),
        (b"RATIO?\n", b"0\r\n"),
        (b"TERM?\n", b"1\r\n"),
        burst(1, -2, 0x0A0D0A0D),
        (b"ERR?\n", b"4\r\n"),
        settings=["burst.samples=16"],
    ) as driver:
        assert driver.connect() == "HP3458A"
        driver.arm()
        assert driver.fetch()[:3].tolist() == [1, -2, 0x0A0D0A0D]
        assert driver.scale_V == 99.9876543e-9


@pytest.mark.parametrize(
    ("count", "errors", "fault"),
    [
        (2**31 - 1, b"0", Overload),
        (-(2**31), b"0", Overload),
        (5, b"6", InstrumentFault),
        (5, b"\x00\x010", BadReply),
    ],
)
def test_voltmeter_refuses_a_bad_burst_and_takes_the_next(conversation, count, errors, fault):
    with conversation(
        "voltmeter2",
        burst(0, count),
        (b"ERR?\n", errors + b"\r\n"),
        burst(7),
        (b"ERR?\n", b"0\r\n"),
        settings=["burst.samples=16"],
    ) as driver:
        driver.arm()
        with pytest.raises(fault, match="voltmeter2"):
            driver.fetch()
        driver.arm()
        assert driver.fetch()[0] == 7


BRIDGE_ON = (b"V 15\n",), (b"SH V\n", b"VOLTAGE    HIGHEST= 15.0    V\n")
READING = b"F= 1000.00 HZ C= 4.20188     PF L=-0.0260      NS V= 15.0     V\n"


@pytest.mark.parametrize(("seconds", "average"), [(0.3, 0), (0.79, 5), (1.0, 6), (10, 8)])
def test_bridge_averages_long_enough_and_starts_without_voltage(conversation, seconds, average):
    with conversation(
        "bridge",
        (b"CO OF\n", READING),  # From the last user's continuous mode.
        *[(b"FO %s\n" % each,) for each in (b"NOTAT FLOAT", b"LA ON", b"IEE OF", b"FW FIX")],
        (b"*IDN?\n", b"MANUFACTURER  ANDEEN-HAGERLING\n", b"MODEL  AH2700A\n"),
        (b"FIELD OFF,ON,9,9,ON,ON\n",),
        (b"UN NS\n",),
        (b"BI OFF\n",),
        (b"FR 1000.0\n",),
        (b"V 0\n",),
        (b"AV %d\n" % average,),
        (b"SH FR\n", b"FREQUENCY      1.0000 E+03 HZ\n"),
        (b"SH AV\n", b"AVERAGE AVEREXP=%d\n" % average),
        (b"SH V\n", b"VOLTAGE HIGHEST 0.00    V\n"),
        settings=[f"bridge.integration_time={seconds}"],
    ) as driver:
        assert driver.connect() == "MANUFACTURER ANDEEN-HAGERLING MODEL AH2700A"


@pytest.mark.parametrize(
    ("reply", "fault"),
    [
        (b"EXCESS NOISE\n", InstrumentFault),
        (b"LOW TO GND SHORT\n", InstrumentFault),
        (b"ERRATIC INPUT\n", InstrumentFault),
        (b"AC ON L INPUT\n", InstrumentFault),
        (b"DC ON L INPUT\n", InstrumentFault),
        (b"INDETERM SCALE\n", InstrumentFault),
        (b"CAP TOO NEG\n", InstrumentFault),
        (b"LOSS TOO HIGH\n", InstrumentFault),
        (READING.replace(b"NS", b"DS"), BadReply),
        (READING[:-1] + b" OVEN\n", InstrumentFault),
        (READING.replace(b"1000.00", b"1200.00"), InstrumentFault),
        (READING[:22] + b"\n", BadReply),
    ],
)
def test_bridge_passes_on_only_a_whole_reading(conversation, reply, fault):
    with conversation("bridge", *BRIDGE_ON, (b"SI\n", reply), (b"SI\n", READING)) as driver:
        driver.excite(True)
        with pytest.raises(fault, match="bridge"):
            driver.read()
        assert driver.read() == pytest.approx((4.20188e-12, -0.026e-9), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    "reply",
    [
        b"F= 1.00000E+03 HZ C= 4.20188E+00 PF L=-2.60E-02 NS V= 1.50E+01 V\n",
        b"F= 1.00000 E+03 HZ C= 4.20188 E+00 PF L=-26.0   E-03 NS V= 15.0 E+00 V\n",
    ],
)
def test_bridge_reads_exponents(conversation, reply):
    with conversation("bridge", *BRIDGE_ON, (b"SI\n", reply)) as driver:
        driver.excite(True)
        assert driver.read() == pytest.approx((4.20188e-12, -0.026e-9), rel=1e-12, abs=0)


def test_the_older_bridge_gets_its_own_commands(conversation):
    with conversation(
        "bridge",
        *[(line + b"\n",) for line in (b"UNITS 1", b"BIAS 0", b"V 0.0005", b"AV 7")],
        (b"SH AV\n", b"AVERAGE    AVEREXP=7\n"),
        (b"SH V\n", b"VOLTAGE    HIGHEST= 0.0005  V\n"),
        *BRIDGE_ON,
        (b"SI\n", b"C= 1.234567    PF L= 0.000014    NS V= 0.750   V\n"),
        settings=["bridge.model=AH2500A", "bridge.average=7"],
    ) as driver:
        assert "2500A" in driver.connect()
        driver.excite(True)
        assert driver.read() == pytest.approx((1.234567e-12, 14e-15), rel=1e-12, abs=0)


def test_generator_reports_every_queued_error(conversation):
    with (
        conversation(
            "generator2",
            (b"SOUR1:PHAS -90.000000;:SYST:ERR?\n", b'-222,"Data out of range"\n'),
            (b"SYST:ERR?\n", b'-113,"Undefined header"\n'),
            (b"SYST:ERR?\n", NO_ERROR),
        ) as driver,
        pytest.raises(InstrumentFault, match=r"generator2.*-222.*-113"),
    ):
        driver.set_phase(1.5 * math.pi)


def test_generator_that_stays_on_is_a_fault(conversation):
    items = (b"OUTP1 0;:SYST:ERR?\n", NO_ERROR), (b"OUTP1?\n", b"1\n")
    with (
        conversation("generator1", *items) as driver,
        pytest.raises(InstrumentFault, match="did not switch its output off"),
    ):
        driver.set_output(False)


@pytest.mark.parametrize(
    ("actuator", "words"),
    [(Actuator(bias=36), "max_voltage"), (Actuator(transformer_ratio=5), "7.07")],
)
def test_generator_refuses_too_much_before_it_sends_anything(conversation, actuator, words):
    config = Config().model_copy(update={"actuator": actuator})
    with conversation("generator1", config=config) as driver:
        for action in (driver.connect, lambda: driver.set_output(True)):
            with pytest.raises(InterlockError, match=words):
                action()


def test_another_model_at_the_address_is_named(conversation):
    with (
        conversation("generator1", (b"*IDN?\n", b"HEWLETT-PACKARD,34970A,0,13-2-2\n")) as driver,
        pytest.raises(InstrumentFault, match=r"34970A.*generator1\.address"),
    ):
        driver.connect()


def test_dac_writes_both_channels_in_one_line_and_keeps_its_span(conversation):
    line = b"SOUR:VOLT 1.234000000,(@304);:SOUR:VOLT -5.000000000,(@305);:SYST:ERR?\n"
    with conversation("dac", (line, NO_ERROR)) as driver:
        for bad_V in (5.001, -12, math.nan):
            with pytest.raises(InterlockError):
                driver.write(0, bad_V)
        driver.write(1.234, -5)


def test_wrong_card_is_named(conversation):
    with (
        conversation(
            "relays",
            (b"*IDN?\n", b"Agilent Technologies,34972A,MY1,1.17\r\n"),
            (b"*CLS;ABOR;*PSC 1;*ESE 60;:MEM:STAT:REC:AUTO ON;:SYST:ERR?\n", NO_ERROR),
            (b"SYST:CTYP? 200\n", b"HEWLETT-PACKARD,34901A,0,2.3\r\n"),
        ) as driver,
        pytest.raises(InstrumentFault, match=r"34901A.*relays\.slot"),
    ):
        driver.connect()


def test_relays_read_back_what_they_switch(conversation):
    with conversation(
        "relays",
        (b"ROUT:CLOS (@202,208);:SYST:ERR?\n", NO_ERROR),
        (b"ROUT:CLOS? (@201:209)\n", b"0,1,0,0,0,0,0,1,0\n"),
        (b"ROUT:OPEN (@208);:SYST:ERR?\n", NO_ERROR),
        (b"ROUT:CLOS? (@201:209)\n", b"0,1,0,0,0,0,0,1,0\n"),
        (b"ROUT:CLOS? (@201:209)\n", b"0,1,0,0\n"),
    ) as driver:
        driver.close_contacts({"3-low", "1-high"})
        with pytest.raises(InstrumentFault, match="3-low did not open"):
            driver.open({"3-low"})
        with pytest.raises(BadReply):
            driver.closed()


@pytest.mark.parametrize(
    ("reply", "fault"),
    [
        (b"+2.01E+01,+9.90000000E+37,+2.1E+01\n", Overload),
        (b"-9.90000000E+37,+2.01E+01,+2.1E+01\n", Overload),
        (b"+2.01E+01,+2.1E+01\n", BadReply),
        (b"+2.01E+01,nan,+2.1E+01\n", BadReply),
    ],
)
def test_thermometers_give_kelvin_and_no_sentinel(conversation, reply, fault):
    ask = b"MEAS:TEMP? THER,10000,(@101,102,103)\n"
    with conversation("thermometers", (ask, reply), (ask, b"+2.0E+01,+2.1E+01,-1E+00\n")) as driver:
        with pytest.raises(fault, match="thermometers"):
            driver.read_K()
        assert driver.read_K() == pytest.approx((293.15, 294.15, 272.15))


def test_carousel_does_not_mistake_a_failed_move_for_a_finished_one(conversation):
    with conversation(
        "carousel",
        (b"1VA0.50000000\r",),
        ESP_OK,
        (b"1PA-18.90000000\r",),
        ESP_OK,
        (b"1MD?\r", b"0\r\n"),
        (b"1MD?\r", b"1\r\n"),
        (b"TB?\r", b"103, 451322, FOLLOWING ERROR THRESHOLD EXCEEDED\r\n"),
        ESP_OK,
        (b"1TP\r", b"-12.3100\r\n"),
    ) as driver:
        with pytest.raises(InterlockError, match=r"carousel\.limit"):
            driver.move(51, 0.5)
        driver.move(-18.9, 0.5)
        assert not driver.done()
        with pytest.raises(InstrumentFault, match="FOLLOWING ERROR"):
            driver.done()
        assert driver.position_deg() == -12.31


def test_carousel_that_woke_up_at_zero_is_not_trusted(conversation):
    with conversation(
        "carousel",
        (b"1TP\r", b"18.9\r\n"),
        (b"VE?\r", b"ESP301 Version 3.0.1 6/1/99\r\n"),
        ESP_OK,
        (b"1SN?\r", b"7\r\n"),
        (b"1MO?\r", b"0\r\n"),
        (b"1TP\r", b"0.0000\r\n"),
    ) as driver:
        driver.position_deg()
        with pytest.raises(InstrumentFault, match="lost its zero"):
            driver.connect()


@pytest.mark.parametrize("is_moving", [False, True], ids=["new process", "in a move from zero"])
def test_carousel_at_zero_with_its_motor_off_must_be_homed(conversation, is_moving):
    move = [(b"1TP\r", b"0.0001\r\n"), (b"1VA1.00000000\r",), ESP_OK, (b"1PA9.00000000\r",), ESP_OK]
    with conversation(
        "carousel",
        *(move if is_moving else []),
        (b"VE?\r", b"ESP301 Version 3.0.1 6/1/99\r\n"),
        ESP_OK,
        (b"1SN?\r", b"7\r\n"),
        (b"1MO?\r", b"0\r\n"),
        (b"1TP\r", b"0.0000\r\n"),
        settings=["bench=hardware", "carousel.address=TCPIP0::carousel::INSTR"],
    ) as driver:
        if is_moving:
            driver.position_deg()
            driver.move(9, 1)
        with pytest.raises(InstrumentFault, match="home it"):
            driver.connect()


def gauge(unit, reading):
    return (b"UNI\r\n", ACK), (b"\x05", unit + b"\r\n"), (b"PR1\r\n", ACK), (b"\x05", reading)


@pytest.mark.parametrize(("unit", "pascal"), [(b"0", 2e-4), (b"1", 2.66645e-4), (b"2", 2e-6)])
def test_gauge_converts_the_unit_that_it_shows(conversation, unit, pascal):
    with conversation("gauge", *gauge(unit, b"0, 2.0000E-06\r\n")) as driver:
        assert driver.read_Pa() == pytest.approx(pascal, rel=1e-5)


@pytest.mark.parametrize(
    ("reading", "fault"),
    [(b"2,1.0000E+03\r\n", Overload), (b"5,2.0000E-2\r\n", InstrumentFault), (b"", NoReply)],
)
def test_gauge_passes_on_no_stand_in(conversation, reading, fault):
    with conversation("gauge", *gauge(b"0", reading)) as driver, pytest.raises(fault):
        driver.read_Pa()
