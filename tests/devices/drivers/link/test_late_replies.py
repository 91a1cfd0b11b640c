"""On a serial line a late reply still arrives. It must never answer a later question."""

import os
import random
import select
import threading
import time
from collections import deque
from contextlib import closing, suppress

import pytest

from bigg.core.clock import RealClock
from bigg.core.config import load_config
from bigg.core.errors import Fault
from bigg.devices.drivers import make_driver
from bigg.devices.drivers.base import ScpiDriver, VisaDriver
from bigg.devices.drivers.link import Bus, NoReply, open_visa
from bigg.devices.drivers.link.ports import Medium, Port, timeout


class SlowLine(Port):
    """A serial line to an emulator, which answers in order after `delay_s()` each time."""

    def __init__(self, emulator, clock, delay_s):
        super().__init__()
        self.emulator, self.clock, self.delay_s = emulator, clock, delay_s
        self.coming = deque()
        self.sent = self.answered = 0

    def open(self, timeout_s):
        return Medium.SERIAL

    def close(self):
        """Only what has arrived already is lost."""
        while self.coming and self.coming[0][0] <= self.clock.now():
            self.coming.popleft()

    def send(self, data, timeout_s):
        self.sent += 1
        self.emulator.receive(data)
        while self.emulator.due_s() < 1e99:
            free_s = max(self.clock.now(), self.coming[-1][0] if self.coming else 0)
            self.coming.append((free_s + self.delay_s(), self.sent, self.emulator.take()))

    def receive(self, count, timeout_s, takes_s=0.0):
        wait_s = self.coming[0][0] - self.clock.now() if self.coming else 1e99
        self.clock.sleep(min(wait_s, timeout_s + takes_s))
        if wait_s > timeout_s + takes_s:
            raise timeout()
        _, self.answered, data = self.coming.popleft()
        return data


def over(line, rig, make):
    bus = Bus(None, rig.clock)
    bus._port = lambda *_: line
    return make(bus)


USES = {
    "dac": lambda dac: dac.write(-5, -5),
    "generator1": lambda generator: generator.output(),
    "bridge": lambda bridge: bridge.excite(False),
    "relays": lambda relays: relays.closed(),
    "carousel": lambda carousel: carousel.position_deg(),
    "thermometers": lambda thermometers: thermometers.read_K(),
    "gauge": lambda gauge: gauge.read_Pa(),
}


@pytest.mark.parametrize("name", USES)
def test_however_late_the_replies_come_each_answers_its_own_question(rig, name):
    draw = random.Random(name)
    line = SlowLine(
        getattr(rig.rack, name),
        rig.clock,
        lambda: draw.uniform(1, 12) if draw.random() < 0.15 else 0.01,
    )
    driver = over(line, rig, lambda bus: make_driver(name, rig.config, bus))
    good = 0
    for _ in range(600):
        with suppress(Fault):
            USES[name](driver)
            assert (line.answered, len(line.coming)) == (line.sent, 0)
            good += 1
    assert 50 < good < 550


@pytest.mark.parametrize("late_s", [2.5, 3, 5, 5.9])
def test_a_laboratorys_driver_without_markers_is_kept_in_step_too(rig, late_s):
    delays_s = iter([late_s])
    line = SlowLine(rig.rack.generator1, rig.clock, lambda: next(delays_s, 0.01))
    link = over(line, rig, lambda bus: VisaDriver("generator1", rig.config, bus)).link
    with pytest.raises(NoReply):
        link.query("FREQ 3;FREQ?")
    assert [link.numbers(f"FREQ {n};FREQ?", 1) for n in (4, 5)] == [[4], [5]]


def test_a_laboratorys_scpi_instrument_need_not_know_the_markers(rig):
    emulator = rig.rack.generator1
    emulator._handlers = [each for each in emulator._handlers if "OPC" not in each[0].pattern]
    line = SlowLine(emulator, rig.clock, lambda: 0.01)
    driver = over(line, rig, lambda bus: ScpiDriver("generator1", rig.config, bus))
    assert "33511B" in driver.identify("*IDN?", "33511B")


def test_a_generator_is_switched_off_even_while_its_replies_are_lost(rig):
    rig.drivers.generator1.set_output(True)
    line = SlowLine(rig.rack.generator1, rig.clock, lambda: 1e6)
    with pytest.raises(NoReply):
        over(line, rig, lambda bus: make_driver("generator1", rig.config, bus)).set_output(False)
    assert rig.world.drive_V(0) == 0


@pytest.fixture
def terminal():
    tty = pytest.importorskip("tty")
    ours, theirs = os.openpty()
    tty.setraw(theirs)

    def carousel(*settings):
        address = f"carousel.address=ASRL{os.ttyname(theirs)}::INSTR"
        config = load_config(settings=["bench=hardware", address, *settings])
        return closing(make_driver("carousel", config, Bus(open_visa("@py"), RealClock())))

    yield ours, theirs, carousel
    os.close(ours)
    os.close(theirs)


def test_a_carousel_at_3_4_and_5_degrees_on_a_real_serial_port(terminal):
    port, _, carousel = terminal
    positions = deque([b"3.0", b"4.0", b"5.0"])

    def controller():
        while positions and select.select([port], [], [], 10)[0]:
            for line in os.read(port, 99).split():
                if line == b"1TP" and len(positions) == 3:
                    time.sleep(1.5)
                known = {b"VE?": b"ESP301 Version 3.0.1 6/1/99", b"1SN?": b"7"}
                os.write(port, (known.get(line) or positions.popleft()) + b"\r\n")

    thread = threading.Thread(target=controller)
    thread.start()
    with carousel("carousel.timeout=1") as driver:
        with pytest.raises(NoReply):
            driver.position_deg()
        assert [driver.position_deg(), driver.position_deg()] == [4, 5]
    thread.join()


def test_serial_settings_reach_the_port_and_half_a_line_is_shown(terminal):
    import termios

    port, theirs, carousel = terminal
    serial = 'carousel.serial={baud=921600, stop_bits=2, flow_control="xon_xoff"}'
    with carousel(serial, "carousel.timeout=0.1") as driver:
        driver.link.write("1ST")
        inputs, _, controls, _, speed, *_ = termios.tcgetattr(theirs)
        assert speed == termios.B921600
        assert controls & (termios.CSTOPB | termios.CRTSCTS) == termios.CSTOPB
        assert inputs & termios.IXON
        os.write(port, b"ESP301\r")
        with pytest.raises(NoReply, match=r"only b'ESP301\\r'.*terminator"):
            driver.position_deg()
