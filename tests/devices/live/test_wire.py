"""Drivers through PyVISA-py, on real sockets."""

import threading
import time

import pytest

from bigg.core.errors import Fault
from bigg.devices.drivers.remote_clock import RemoteClock
from bigg.devices.twin.emulators.base import Trouble


def test_faults_on_a_real_socket_leave_nothing_stale(serve):
    served = serve("carousel.timeout=0.3", speed=1)
    carousel, emulator = served.drivers.carousel, served.rack.carousel

    def position_deg():
        for _ in range(50):  # A busy machine may miss so short a time-out.
            try:
                return carousel.position_deg()
            except Fault:
                continue

    for trouble in Trouble:
        assert position_deg() == 0
        emulator.trouble = trouble
        with pytest.raises(Fault, match="carousel"):
            carousel.position_deg()
        emulator.trouble = None
    assert position_deg() == 0


@pytest.mark.parametrize("trouble", Trouble)
def test_a_time_out_runs_on_the_emulators_clock(serve, trouble):
    served = serve("voltmeter1.timeout=1000")
    meter = served.drivers.voltmeter1
    meter.connect()
    served.rack.voltmeter1.trouble = trouble
    with pytest.raises(Fault, match="voltmeter1"):
        meter.arm()
        meter.fetch()
    served.rack.voltmeter1.trouble = None
    meter.arm()
    assert len(meter.fetch()) == 1250


def test_time_stands_still_while_any_seat_is_busy(serve):
    served = serve()
    clock, other = served.clock, RemoteClock(served.config.clock)
    sleeper = threading.Thread(target=other.sleep, args=(100.0,), daemon=True)
    sleeper.start()
    time.sleep(0.2)
    assert served.world.time_s == 0
    clock.sleep(30.0)
    time.sleep(0.2)
    assert (clock.now(), served.world.time_s, sleeper.is_alive()) == (30, 30, True)
    clock.close()
    sleeper.join(30)
    assert other.now() == 100
    other.close()


def test_a_laboratorys_driver_and_its_options_give_way_to_the_emulated_model(serve):
    served = serve("dac.driver=our_lab:Source", "dac.options.channel=2")
    assert "34907A" in served.drivers.dac.connect()


def test_the_speed_is_a_limit(serve):
    clock = serve(speed=100).clock
    start_s = time.monotonic()
    for _ in range(40):
        clock.sleep(1.0)
    assert time.monotonic() - start_s > 0.3


def test_what_answers_no_clock_is_a_fault(serve):
    served = serve(join=False)
    served.stack.close()
    with pytest.raises(Fault, match="bigg emulate"):
        RemoteClock(served.config.clock)
