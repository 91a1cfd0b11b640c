"""Who may open a wired bench, and what is refused. Every address here is this test's own."""

import json
import os
import socket
import tempfile
from contextlib import ExitStack
from importlib.resources import files

import pytest
from ophyd import Signal

from bigg.core.config import load_config, revise
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.core.rules import check_bench, check_run, check_stated
from bigg.devices.drivers import INSTRUMENTS, missing_addresses
from bigg.devices.instruments.electrodes import CONNECTIONS
from bigg.session.assembly import open_bench
from bigg.session.ownership import owning

STATED = [
    "pendulum.inertia=0.076",
    "masses.gamma=467",
    "masses.angle_ccw=19",
    "masses.angle_cw=-19",
    "voltmeter1.terminals=front",
    "voltmeter2.terminals=front",
]


class Heater(Signal):
    power_W = 0.0

    def put(self, value, **options):
        Heater.power_W = value
        super().put(value, **options)


def sets(*settings):
    return [f"--set={each}" for each in settings]


def named(message):
    return [line.split(":")[0].strip() for line in message.splitlines()[1:]]


@pytest.fixture
def saved(tmp_path):
    def save(served):
        (tmp_path / "bench.toml").write_text(to_toml(served.config, only_set=True))
        return "--config=bench.toml"

    return save


def test_hardware_has_no_defaults_and_no_fallback(cli):
    status, out, err = cli("run", "--set=bench=hardware")
    assert (status, out) == (2, "")
    assert named(err) == [*(name for name in INSTRUMENTS if name != "gauge"), "configuration"]
    assert "pendulum.inertia" in err
    assert json.loads(cli("runs", "--json")[1]) == []


def test_every_missing_unreachable_or_silent_instrument_is_named(cli, serve, saved, tmp_path):
    served = serve("dac.timeout=30", "carousel.timeout=30", speed=1, join=False)
    with ExitStack() as stack:
        closed = stack.enter_context(socket.socket())
        closed.bind(("127.0.0.1", 0))
        silent = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
        wrong = {
            "autocollimator": f"ASRL{tmp_path}/no-such-port::INSTR",
            "generator2": f"TCPIP0::127.0.0.1::{closed.getsockname()[1]}::SOCKET",
            "voltmeter1": f"TCPIP0::127.0.0.1::{silent.getsockname()[1]}::SOCKET",
            "bridge": '""',
            "gauge": "nonsense",
        }
        patient = (f"{name}.timeout=30" for name in INSTRUMENTS if name not in wrong)
        settings = sets("bench=hardware", *STATED, *patient)
        settings += sets(*(f"{name}.address={address}" for name, address in wrong.items()))
        status, out, err = cli("run", saved(served), *settings)
    assert (status, out, named(err)) == (2, "", list(wrong))


def test_emulators_do_not_pass_for_hardware(cli, serve, saved):
    served = serve(*(f"{name}.timeout=30" for name in INSTRUMENTS), speed=1, join=False)
    status, _, err = cli("run", saved(served), *sets("bench=hardware", *STATED))
    assert status == 2
    assert "generator1: is an emulator" in err


def test_a_refused_bench_names_unstated_terminals_and_parks_the_heater(cli, serve, saved):
    served = serve(*(f"{name}.timeout=30" for name in INSTRUMENTS), speed=1, join=False)
    heater = f'devices.heater={{factory="{__name__}:Heater", park=0.0}}'
    settings = sets("bench=hardware", *STATED[:-1], heater)
    Heater.power_W = 5.0
    status, _, err = cli("run", saved(served), *settings)
    assert (status, Heater.power_W) == (2, 0)
    assert "set voltmeter2.terminals" in err and "voltmeter1.terminals" not in err


def test_two_processes_meet_at_a_lock_whatever_they_may_write(monkeypatch, tmp_path):
    config = load_config(settings=["bench=hardware", f"bridge.address=ASRL{tmp_path}::INSTR"])
    access = os.access
    with owning(config):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        monkeypatch.setattr(os, "access", lambda at, how: at.name != "lock" and access(at, how))
        with pytest.raises(InputError, match="owns the bridge"), owning(config):
            pass


def test_the_dac_may_not_share_a_frame(cli, serve, saved):
    served = serve(join=False)
    status, out, _ = cli(
        "check", "--json", saved(served), f"--set=dac.address={served.config.relays.address}"
    )
    failed = [each["name"] for each in json.loads(out)["checks"] if not each["ok"]]
    assert (status, failed) == (1, ["dac", "relays", "thermometers"])


def test_a_bench_has_one_owner_however_its_addresses_are_spelt(cli, serve, saved):
    served = serve(join=False)
    respelt = served.config.bridge.address.replace("TCPIP0", "tcpip")
    other = load_config(settings=["bench=hardware", f"bridge.address={respelt}"])
    with owning(served.config):
        for command in ("check", "run", "commission"):
            status, _, err = cli(command, saved(served))
            assert (status, "The bench is in use" in err) == (2, True)
        with pytest.raises(InputError, match="owns the bridge"), owning(other):
            pass
    assert cli("check", saved(served))[0] == 0


def test_check_parks_what_a_killed_process_left_live(cli, serve, saved):
    served = serve()
    drivers = served.drivers
    for driver in drivers:
        driver.connect()
    drivers.relays.open({"1-ground", "2-ground"})
    drivers.relays.close_contacts({"1-drive", "2-drive"})
    drivers.generator1.set_output(True)
    served.clock.close()
    assert served.world.drive_V(0) > 30

    status, out, _ = cli("check", saved(served))
    assert (status, "left on" in out) == (0, True)
    assert (served.world.drive_V(0), served.world.contacts) == (0, CONNECTIONS["ground"])
    assert served.rack.breaches == []


OWN_DRIVER = """
from bigg.devices.drivers.models.keysight34970 import Dac34907

class Dac(Dac34907):
    def connect(self):
        return "our own " + super().connect()
"""


def test_a_laboratorys_own_driver_reaches_the_loops_process(serve, tmp_path, monkeypatch):
    (tmp_path / "our_dac.py").write_text(OWN_DRIVER)
    monkeypatch.syspath_prepend(tmp_path)
    config = revise(serve(join=False).config, settings={"dac.driver": "our_dac:Dac"})
    with open_bench(config, tmp_path) as bench:
        assert bench.identities["dac"].startswith("our own HEWLETT-PACKARD")


def test_the_example_is_complete_and_shows_the_corrections_on():
    config = load_config(files("bigg") / "examples" / "hardware.toml")
    check_bench(config)
    check_stated(config)
    check_run(config, "both", 6 * 86400)
    assert (config.bench, missing_addresses(config)) == ("hardware", [])
    to_measure = ["disc", "density_gradients", "background"]  # They differ from balance to balance.
    assert [name for name, each in config.corrections if not each.enabled] == to_measure


@pytest.mark.parametrize("speed", ["0", "-3", "nan"])
def test_emulate_refuses_a_senseless_speed(cli, speed):
    assert cli("emulate", "--out=bench.toml", f"--speed={speed}")[0] == 2


def test_emulate_does_not_overwrite_a_laboratorys_own_file(cli, tmp_path):
    (tmp_path / "lab.toml").write_text("bench = 'hardware'\n")
    assert cli("emulate", "--out=lab.toml")[0] == 2
    assert (tmp_path / "lab.toml").read_text() == "bench = 'hardware'\n"
