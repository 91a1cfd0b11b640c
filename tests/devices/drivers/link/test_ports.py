"""Through PyVISA-py, to servers on this computer."""

import socket
import threading
from contextlib import ExitStack, closing, suppress

import pytest

from bigg.core.clock import RealClock
from bigg.core.config import load_config
from bigg.core.errors import InputError
from bigg.devices.drivers import make_driver
from bigg.devices.drivers.link import Bus, Framing, open_visa


@pytest.fixture
def serve():
    """Start a server that hands each line to `answer`, and sends back what that returns."""
    with socket.create_server(("127.0.0.1", 0)) as server:

        def run(answer):
            with suppress(OSError):
                while True:
                    with server.accept()[0] as client, client.makefile("rb") as lines:
                        for line in lines:
                            client.sendall(answer(line) or b"")

        def start(answer):
            threading.Thread(target=run, args=(answer,), daemon=True).start()
            return server.getsockname()[1]

        yield start
        server.shutdown(socket.SHUT_RDWR)


def test_binary_data_come_in_one_read_and_no_closed_session_is_kept(serve, monkeypatch):
    port = serve(lambda line: b"\n" * 400 if line == b"data\n" else b"text\n")
    manager = open_visa("@py")
    sessions, read, reads = len(manager.visalib.sessions), manager.visalib.read, []
    monkeypatch.setattr(manager.visalib, "read", lambda *a: reads.append(a) or read(*a))
    address = f"TCPIP0::127.0.0.1::{port}::SOCKET"
    with closing(Bus(manager, RealClock()).link("meter", address, Framing(), 10)) as link:
        link.write("data")
        assert (link.read_bytes(400), len(reads)) == (b"\n" * 400, 1)
        assert link.query("name") == "text"
    assert len(manager.visalib.sessions) == sessions


class Prologix:
    """An adapter: an instrument talks only on ++read, and only if it is ready in time."""

    def __init__(self, rig, **instruments):
        self.rig, self.instruments = rig, instruments
        self.has_bridge_begun = threading.Event()

    def __call__(self, line):
        match line.split():
            case [b"++addr", address]:
                self.emulator = self.instruments[f"at{address.decode()}"]
            case [b"++read_tmo_ms", time]:
                self.patience_s = int(time) / 1000
            case [b"++clr"]:
                self.emulator.clear()
            case [b"++read", b"eoi"]:
                wait_s = self.emulator.due_s() - self.rig.clock.now()
                self.rig.clock.sleep(min(wait_s, self.patience_s))
                return self.emulator.take() if wait_s <= self.patience_s else None
            case _ if not line.startswith(b"++"):
                self.emulator.receive(line.replace(b"\x1b", b""))
                if line.strip() == b"SI":
                    self.has_bridge_begun.set()


def test_instruments_behind_one_prologix_adapter(make_rig, serve, monkeypatch):
    rig = make_rig("bridge.integration_time=6.4")
    rack = rig.rack
    adapter = Prologix(rig, at22=rack.voltmeter1, at23=rack.voltmeter2, at28=rack.bridge)
    port, sleep = serve(adapter), rig.clock.sleep
    settings = {"bench": "hardware", "bridge.integration_time": 6.4}
    for name, number in (("voltmeter1", 22), ("voltmeter2", 23), ("bridge", 28)):
        settings[f"{name}.address"] = f"GPIB3::{number}::INSTR"
        settings[f"{name}.adapter"] = f"PRLGX-TCPIP3::127.0.0.1::{port}::INTFC"
        settings[f"{name}.timeout"] = 10
    config, bus = load_config(settings=settings), Bus(open_visa("@py"), rig.clock)
    with ExitStack() as stack:
        bridge, *meters = (
            stack.enter_context(closing(make_driver(name, config, bus)))
            for name in ("bridge", "voltmeter1", "voltmeter2")
        )
        for driver in (bridge, *meters):
            driver.connect()
        for meter in meters:
            meter.arm()
        assert [len(meter.fetch()) for meter in meters] == [1250, 1250]
        bridge.excite(True)
        adapter.has_bridge_begun.clear()
        # Simulated time must not pass while the command is still in the socket.
        monkeypatch.setattr(
            rig.clock, "sleep", lambda s: (s > 3 and adapter.has_bridge_begun.wait(30), sleep(s))
        )
        assert abs(bridge.read()[0]) < 1e-15


@pytest.mark.parametrize(
    ("adapter", "words"),
    [("ASRL1::INSTR", "no Prologix address"), ("PRLGX-ASRL1::/dev/ttyUSB0::INTFC", "GPIB1::22")],
)
def test_an_adapter_that_does_not_lead_to_the_address_is_refused(adapter, words):
    settings = {"bench": "hardware", "bridge.address": "GPIB0::28", "bridge.adapter": adapter}
    with pytest.raises(InputError, match=words):
        make_driver("bridge", load_config(settings=settings), Bus(open_visa("@py"), RealClock()))
