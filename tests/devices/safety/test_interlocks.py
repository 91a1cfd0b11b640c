"""No way of setting a device gets round an interlock. The emulators would record a breach."""

import math

import pytest

from bigg.core.config import load_config
from bigg.core.errors import Fault, InputError, InterlockError
from bigg.devices.instruments.electrodes import CONNECTIONS
from bigg.devices.twin.emulators.base import Trouble
from bigg.servo import Command
from bigg.session.assembly import open_bench


@pytest.fixture
def make_bench(tmp_path):
    benches = []

    def make(*settings):
        config = load_config(settings=["twin.initial_swing=0", *settings])
        benches.append(open_bench(config, tmp_path, seed=1))
        return benches[-1]

    yield make
    for bench in benches:
        for emulator in bench.simulation.boxes.values():
            emulator.trouble = None
        bench.close()
        assert bench.simulation.breaches == []


@pytest.fixture
def bench(make_bench):
    return make_bench()


@pytest.fixture
def locked(bench):
    bench.servo.mode.put("lock")
    assert min(volts(bench)) > 25
    return bench


def volts(bench):
    return [bench.simulation.world.drive_V(channel) for channel in (0, 1)]


def contacts(bench):
    return bench.simulation.world.contacts


def test_every_change_of_connection_is_made_safely(bench):
    for first in CONNECTIONS:
        for second in CONNECTIONS:
            for connection in (first, second):
                bench.electrodes.connection.put(connection)
                assert contacts(bench) == CONNECTIONS[connection]
                if connection == "drive":
                    bench.servo.mode.put("lock")


@pytest.mark.parametrize("connection", ["ground", "12", "13", "23"])
def test_relays_do_not_switch_while_either_generator_is_on(locked, connection):
    for generator in (locked.generator1, locked.generator2):
        with pytest.raises(InterlockError, match=f"while {generator.name} is on"):
            locked.relays.connection.put(connection)
        assert contacts(locked) == CONNECTIONS["drive"]
        generator.output.put(False)
    locked.relays.connection.put(connection)
    assert contacts(locked) == CONNECTIONS[connection]


def test_relays_believe_the_voltmeters_and_not_the_generators(locked):
    world = locked.simulation.world
    for generator in (locked.generator1, locked.generator2):
        generator.output.put(False)
    world.set_generator(1, 1.0, 0.0, 0.0)  # It says that it is off, and is not.
    with pytest.raises(Fault, match=r"not switched, since the voltmeters read .* 18\.\d V"):
        locked.relays.connection.put("13")
    assert contacts(locked) == CONNECTIONS["drive"]
    world.set_generator(1, 0.0, 0.0, 0.0)


def test_a_silent_voltmeter_does_not_read_zero(locked):
    locked.runner.set_outage("voltmeter1", True)
    with pytest.raises(Fault, match="not switched"):
        locked.electrodes.connection.put("ground")
    assert (contacts(locked), volts(locked)) == (CONNECTIONS["drive"], [0, 0])
    locked.runner.set_outage("voltmeter1", False)


def test_a_contact_that_will_not_break_keeps_the_next_from_making(locked):
    locked.simulation.relays.stuck = {"1-drive"}
    with pytest.raises(Fault, match="1-drive did not open"):
        locked.electrodes.connection.put("13")
    assert "1-high" not in contacts(locked)
    locked.simulation.relays.stuck = set()


@pytest.mark.parametrize("connection", ["ground", "12", "13", "23"])
def test_a_generator_goes_on_only_into_the_drive(bench, connection):
    bench.electrodes.connection.put(connection)
    with pytest.raises(InterlockError, match="stays off"):
        bench.generator1.output.put(True)
    assert not bench.generator1.output.get()


def test_the_bridge_refuses_a_driven_electrode(locked):
    with pytest.raises(InterlockError, match="not connected"):
        locked.bridge.trigger().wait()


def test_the_voltage_stops_at_twice_the_bias(bench):
    bench.electrodes.connection.put("drive")
    bench.servo.command(command=Command.MANUAL, manual1_V=500, manual2_V=-500)
    assert volts(bench) == [pytest.approx(2 * 32.17, rel=0.01), 0]


def test_a_bias_that_could_exceed_the_limit_is_refused(make_bench):
    with pytest.raises(InputError, match="max_voltage"):
        make_bench("actuator.max_voltage=60")


@pytest.mark.parametrize("angle_deg", [50.1, -50.1, math.nan, math.inf])
def test_the_carousel_keeps_its_limit_on_every_path(bench, angle_deg):
    for move in (
        bench.carousel.set,
        bench.carousel.angle.put,
        lambda angle: bench.drivers.carousel.move(angle, 1.0),
    ):
        with pytest.raises(InterlockError, match=r"carousel\.limit"):
            move(angle_deg)
    assert bench.carousel.position == 0


def test_a_swing_that_would_leave_the_range_is_refused(make_bench):
    bench = make_bench("autocollimator.range=7.27e-4")
    with pytest.raises(InterlockError, match=r"swing\.amplitude"):
        bench.servo.mode.put("swing")
    assert contacts(bench) == CONNECTIONS["ground"]


@pytest.mark.parametrize(("key", "value"), [("beam_lost", 1), ("zero_rad", 6e-3)])
def test_without_an_angle_the_drive_ramps_to_zero_and_stays_there(locked, key, value):
    """No plan is running, so it is the loop that does it."""
    state, start_s = locked.simulation.world.w, locked.clock.now()
    before, state[key] = state[key], value
    locked.clock.sleep(10)
    steps = locked.runner.ticks(start_s)["dac1_V"]
    assert ((steps > -5) & (steps < -1)).any()
    assert steps[-1] == -5  # At 0 V, the generators would still give the bias.
    state[key] = before
    locked.clock.sleep(60)
    assert (locked.servo.regime.get(), volts(locked)) == ("tripped", [0, 0])


def test_a_blink_of_the_beam_does_not_cost_the_lock(locked):
    state = locked.simulation.world.w
    state["beam_lost"] = 1
    locked.clock.sleep(4)
    state["beam_lost"] = 0
    locked.clock.sleep(10)
    assert locked.servo.locked.get()


@pytest.mark.parametrize("name", ["bridge", "carousel"])
def test_a_dead_instrument_does_not_keep_the_rest_from_parking(locked, name):
    getattr(locked.simulation, name).trouble = Trouble.SILENCE
    with pytest.raises(Fault, match=name):
        locked.guard.state.put("parked")
    assert (contacts(locked), volts(locked)) == (CONNECTIONS["ground"], [0, 0])


def test_the_checks_name_every_instrument_that_has_lost_its_settings(bench):
    bench.checks.trigger().wait()
    bench.simulation.generator2.power_cycle()
    bench.simulation.carousel.power_cycle()
    with pytest.raises(Fault, match=r"generator2: .*; carousel: "):
        bench.checks.trigger().wait()
