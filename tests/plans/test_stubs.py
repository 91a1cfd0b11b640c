"""Each step of a campaign alone, and the state in which any plan leaves the bench."""

import bluesky.plan_stubs as bps
import numpy as np
import pytest
from bluesky.utils import DuringTask

from bigg import load_config, plans
from bigg.core.errors import Fault, InputError
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine

ZERO_RAD = -20 * np.pi / 648000


@pytest.fixture
def bench(tmp_path):
    with open_bench(load_config(settings={"schedule.swings": 1}), tmp_path, seed=0) as bench:
        yield bench
    assert bench.simulation.breaches == []


@pytest.fixture
def do(bench):
    engine = Engine(bench, context_managers=[], during_task=DuringTask(), call_returns_result=True)
    return lambda plan: engine(plan).plan_result


def test_the_equilibrium_is_found_from_the_swing(bench, do):
    assert do(plans.find_equilibrium(bench)) == pytest.approx(ZERO_RAD, abs=1e-7)
    assert bench.guard.state.get() == "parked"


def test_the_lock_outlives_its_plan(bench, do):
    do(plans.lock_servo(bench))
    do(bps.sleep(1000))
    assert bench.guard.state.get() == "held"
    assert bench.autocollimator.angle.get() == pytest.approx(ZERO_RAD, abs=5e-7)


@pytest.mark.parametrize(("position", "sign"), [("ccw", 1), ("cw", -1)])
def test_a_dwell_opposes_the_pull_of_the_masses(bench, do, position, sign):
    do(plans.lock_servo(bench))
    do(plans.dwell(bench, position))
    row = {key: each["value"] for key, each in bench.dwell.read().items()}
    assert row["carousel_deg"] == pytest.approx(sign * 18.835, abs=1e-3)
    assert row["end_s"] - row["start_s"] == pytest.approx(1740, abs=1)
    assert sign * (row["v2_V"] - row["v1_V"]) == pytest.approx(8.8, abs=1)  # 2 pulls clockwise.


@pytest.mark.parametrize(
    ("stub", "arguments", "swings"),
    [(plans.excite_swing, (), 0), (plans.measure_pair, (13,), 1), (plans.gradient_block, (), 3)],
)
def test_a_swing_is_recaptured_when_its_plan_ends(bench, do, stub, arguments, swings):
    do(plans.lock_servo(bench))
    since_s = bench.clock.now()
    do(stub(bench, *arguments))
    assert np.ptp(bench.runner.ticks(since_s)["angle_rad"]) / 2 == pytest.approx(730e-6, rel=0.1)
    assert bench.bridge.last_swing.get() == swings
    assert bench.guard.state.get() == "held"


def test_a_plan_that_fails_in_a_swing_leaves_the_bench_held(bench, do):
    def broken():
        yield from plans.lock_servo(bench)
        yield from plans.measure_pair(bench, 23)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        do(broken())
    assert bench.guard.state.get() == "held"


@pytest.mark.parametrize(("mode", "state"), [("servo", "held"), ("cavendish", "parked")])
def test_a_campaign_ends_at_rest_and_closing_parks(bench, do, mode, state):
    do(plans.g_run(bench, mode, "3h"))
    assert bench.guard.state.get() == state
    bench.close()
    assert bench.simulation.world.contacts == {"1-ground", "2-ground", "3-ground"}
    assert [bench.simulation.world.drive_V(channel) for channel in (0, 1)] == [0, 0]


@pytest.mark.parametrize(
    ("stub", "arguments"),
    [
        (plans.move_masses, ("left",)),
        (plans.dwell, ("zero",)),
        (plans.dwell, ("cw", "servo", "10s")),
        (plans.measure_pair, (14,)),
        (plans.g_run, ("servo", "1h")),
    ],
)
def test_a_senseless_request_moves_nothing(bench, do, stub, arguments):
    with pytest.raises(InputError):
        do(stub(bench, *arguments))
    assert (bench.carousel.position, bench.guard.state.get()) == (0, "parked")


def test_a_set_point_is_locked_at_once_after_the_bench_opens(bench, do):
    do(plans.lock_servo(bench, ZERO_RAD))
    assert bench.guard.state.get() == "held"


def after(owner, method, action, monkeypatch):
    """Have `action` happen as soon as a method has returned."""
    original = getattr(owner, method)
    monkeypatch.setattr(owner, method, lambda *given: (original(*given), action())[0])


def test_a_dwell_that_is_cancelled_before_its_move_leaves_the_motor_alone(bench, do, monkeypatch):
    moves = []
    after(bench.servo, "enter", bench.jobs.cancel, monkeypatch)
    monkeypatch.setattr(bench.drivers.carousel, "move", lambda *given: moves.append(given))
    do(plans.dwell(bench, "cw"))
    assert moves == []


def test_stopping_the_carousel_ends_a_dwells_move(bench, do, monkeypatch):
    after(bench.drivers.carousel, "move", bench.carousel.stop, monkeypatch)
    with pytest.raises(Fault, match="stands at"):
        do(plans.dwell(bench, "cw"))
    assert abs(bench.carousel.position) < 1 and bench.drivers.carousel.done()


def test_cancelled_swings_begin_no_calibration(bench, do, monkeypatch):
    monkeypatch.setattr(bench.autocal, "is_worthwhile", lambda: True)
    after(bench.bridge, "connect", bench.jobs.cancel, monkeypatch)
    do(plans.measure_pair(bench, 13, swings=2))
    assert bench.runner.voltmeter_health().calibrated_s == -np.inf
    assert bench.bridge.last_swing.get() == 0


def test_subscribers_are_served_during_a_pair(bench, do):
    heard = []
    bench.bridge.last_swing.subscribe(lambda value, **_: heard.append(value))
    do(plans.measure_pair(bench, 13, swings=3))
    assert heard == [0, 1, 2, 3]


def test_a_ground_that_opens_within_a_pair_is_a_fault_on_the_wire(bench, do, monkeypatch):
    unproven = load_config(settings={"watch.prove_ground": False})
    bench.context.config = unproven.model_copy(update={"bench": "emulated"})
    after(bench.bridge, "connect", lambda: bench.drivers.relays.open(["2-ground"]), monkeypatch)
    with pytest.raises(Fault, match="changed during a swing"):
        do(plans.measure_pair(bench, 13, swings=3))
    assert bench.bridge.last_swing.get() == 1
