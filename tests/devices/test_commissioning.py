"""`bigg commission --out`, from a wrong guess of a balance that is unlike the published one."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest

import bigg
from bigg.analysis.commissioning import choices, measured
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.reduction.ticks import Piece
from bigg.commands.commission import _with_found
from bigg.core.config import load_config
from bigg.core.errors import BiggError
from bigg.core.loop import configured_loop, with_tuning
from bigg.devices.twin.truth import Truth
from bigg.plans import commission, excite_swing, g_run, gradient_block, lock_servo
from bigg.plans.commission import Found
from bigg.servo import Loop, Regime, is_stable
from bigg.servo.tune import gentle
from bigg.store import Store

TRUTH = {
    "pendulum.frequency": 1 / 250,
    "pendulum.q": 900,
    "actuator.k13": -30e-12,
    "actuator.k23": 31e-12,
    "noise.angle": 200e-9,
    "noise.torque": 2e-11,
    "noise.torque_walk": 3.1e-14,
    "noise.capacitance": 58e-18,
    "generator2.phase": -0.02,
    "analysis.drive_delay": 0.0,
}
GUESS = {
    "pendulum": {"inertia": 0.01, "frequency": 1.2 / 250, "q": 750},
    "masses.gamma": 100,
    "actuator": {"k13": -36e-12, "k23": 25e-12},
    "noise.torque": 2.4e-11,
    "analysis.drive_delay": 0.02,
    "twin": {"frequency_error": 1 / 1.2 - 1, "q": 900, "torque_noise": 2e-11},
    "twin.k13": -30e-12,
    "twin.k23": 31e-12,
}


@pytest.fixture(scope="module")
def commissioned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("commissioned")
    return bigg.commission(out=folder / "mine.toml", seed=1, set=GUESS, store=folder), folder


@pytest.mark.parametrize("key", TRUTH)
def test_it_finds_the_truth_from_a_wrong_guess(commissioned, key):
    result, folder = commissioned
    u = result.found.u[key]
    assert load_config(folder / "mine.toml").setting(key) == pytest.approx(TRUTH[key], abs=4 * u)
    assert u < (0.2 * abs(TRUTH[key]) or 0.002)


def test_the_file_keeps_the_twin_and_gives_its_G(commissioned):
    _, folder = commissioned
    guess, config = load_config(settings=GUESS), load_config(folder / "mine.toml")
    assert not is_stable(configured_loop(guess))
    for name in ("omega_rad_s", "inertia_kg_m2", "q"):
        assert getattr(Truth(config), name) == pytest.approx(getattr(Truth(guess), name), rel=1e-12)
    assert (config.twin.k12, config.twin.k13) == (guess.twin.k12, guess.twin.k13)
    result = bigg.run("both", "14h", seed=2, config=config, store=folder / "campaign")
    assert not result.doubts
    assert result.G.value == pytest.approx(config.twin.G, abs=4 * result.G.u)


def test_the_forecast_doubts_only_noise_that_would_change_it(commissioned):
    def codes(**noise):
        found = bigg.forecast(mode="both", config=commissioned[0].config, set={"noise": noise})
        return [doubt.code for doubt in found.doubts]

    assert codes() == codes(angle=2 * TRUTH["noise.angle"]) == []
    assert codes(torque_walk=2 * TRUTH["noise.torque_walk"]) == ["twin_noise"]


def test_a_limit_of_q_does_not_make_the_default_a_statement():
    """A stated Q narrows the uncertainty for a fibre's anelasticity."""
    found = Found()
    found["pendulum.q"], found.u["pendulum.q"] = 5000.0, math.nan
    assert not _with_found(load_config(), found).states("pendulum.q")
    assert _with_found(load_config(settings={"pendulum.q": 900}), found).pendulum.q == 5000


def test_the_last_run_holds_all_that_was_measured(commissioned):
    result, folder = commissioned
    store = Store(folder)
    last = store.runs()[-1]
    logged = {text.split()[0] for text in store.load(last).log["message"]}
    earlier = {figure["key"] for figure in last.start["measured_before"]}
    assert set(result.found) <= logged | earlier


def test_a_pendulum_that_does_not_swing_stops_before_any_voltage(tmp_path):
    stuck = {"masses.sources_removed": True}
    stuck["twin"] = dict.fromkeys(("initial_swing", "torque_noise", "torque_walk", "drift"), 0)
    with pytest.raises(BiggError, match=r"no clear swing.*correct that guess.*Nothing was written"):
        bigg.commission(out=tmp_path / "mine.toml", seed=1, set=stuck, store=tmp_path)
    (run,) = Store(tmp_path).runs()
    assert not Store(tmp_path).load(run).ticks["torque_Nm"].any()
    assert not (tmp_path / "mine.toml").exists()


@pytest.mark.parametrize(("q", "is_limit"), [(300, False), (1e9, True)])
def test_q_is_found_from_a_swing_that_dies_and_limited_by_one_that_lasts(q, is_limit):
    time_s, omega = np.arange(0, 10800, 0.6), math.tau / 30
    angle_rad = 1e-4 * np.exp(-omega * time_s / (2 * q)) * np.cos(omega * time_s)
    angle_rad += np.random.default_rng(1).normal(0, 5e-8, len(time_s))
    guess = load_config(settings={"pendulum.frequency": 1 / 35})
    found = measured.free_pendulum([Piece(0.6, time_s, {"angle_rad": angle_rad})], guess)
    assert math.isnan(found["pendulum.q"].u) == is_limit
    assert (
        1e6 < found["pendulum.q"].value < q if is_limit else 299 < found["pendulum.q"].value < 301
    )


def test_a_record_with_an_earthquake_is_left_out():
    time_s, omega, rng = np.arange(0, 3600, 0.6), math.tau / 120, np.random.default_rng(1)
    records = 1e-4 * np.cos(omega * time_s) + rng.normal(0, 5e-8, (3, len(time_s)))
    records[0] += 3e-5 * np.sin(omega * time_s) * (time_s > 1500)
    pieces = [Piece(0.6, time_s, {"angle_rad": angle_rad}) for angle_rad in records]
    found, calm = (measured.free_pendulum(each, load_config()) for each in (pieces, pieces[1:]))
    assert found["noise.torque"] == calm["noise.torque"]
    assert found["pendulum.frequency"].value == pytest.approx(1 / 120, rel=1e-6)


def delay_of(late_s, q):
    config, time_s, tone = load_config(), np.arange(0, 1200, 0.6), math.tau / 60
    k13, stiffness = config.actuator.k13, configured_loop(config).stiffness_Nm_rad
    v1_V = np.sqrt(400 + 300 * np.sin(tone * time_s))
    pull_Nm = -(k13 + config.actuator.k12) / 2 * 300 * np.exp(1j * tone * (time_s - late_s))
    ratio = config.period_s / 60
    angle_rad = (pull_Nm / (stiffness * (1 - ratio**2 + 1j * ratio / q))).imag
    columns = {"angle_rad": angle_rad, "v1_V": v1_V, "v2_V": 0 * v1_V, "alpha_rad": 0 * v1_V}
    return measured.drive_delay(Piece(0.6, time_s, columns), 1 / 60, config).value


def test_a_late_drive_has_a_positive_delay():
    assert delay_of(0.1, 25000) == pytest.approx(0.1, abs=0.002)


def test_the_delay_allows_for_any_friction_within_a_weak_limit_of_q():
    u_s = measured.delay_by_friction_s(Estimate(100, math.nan), 1 / 60, load_config())
    assert abs(delay_of(0, 100)) == pytest.approx(math.sqrt(3) * u_s, rel=0.03)


def test_a_narrow_range_gets_a_smaller_swing_and_a_move_that_starts_none():
    config = load_config(settings={"autocollimator.range": 3e-4, "servo.setpoint": -6e-5})
    config = choices.with_swing(choices.with_move(config))
    assert (config.swing.amplitude, config.schedule.move) == (1.6e-4, 181)


@pytest.mark.parametrize("period_s", [12, 30, 600, 10000])
def test_a_gentle_loop_is_stable_for_any_period(period_s):
    assert is_stable(gentle(replace(Loop(), frequency_Hz=1 / period_s)))


def test_a_weak_actuator_gets_the_time_to_pump(tmp_path):
    """At 8 V it takes 20 periods."""
    with bigg.Session(load_config(settings={"actuator.bias": 8}), tmp_path, seed=1) as session:
        session.RE(excite_swing(session.bench))
        assert math.hypot(*session.bench.servo.swing.get()) == pytest.approx(730e-6, rel=0.01)


def _step_the_set_point(bench):
    yield from lock_servo(bench)
    yield from lock_servo(bench, 0.0)


@pytest.mark.parametrize(
    ("settings", "plan"),
    [
        (
            {"actuator": {"k13": -8e-10, "k23": 8e-10, "bias": 8}, "bridge.voltage": 4},
            gradient_block,
        ),
        ({"actuator.bias": 3}, lambda bench: g_run(bench, "cavendish", "2h")),
        ({"servo.setpoint_filter": 3e-4}, _step_the_set_point),
    ],
    ids=["large gradients", "masses beyond the actuator", "slow set point"],
)
def test_an_unusual_balance_is_no_fault(tmp_path, settings, plan):
    with bigg.Session(load_config(settings=settings), tmp_path, seed=1) as session:
        for uid in session.RE(plan(session.bench)):  # A stub raises its fault, and a run logs it.
            assert "fault" not in set(session.store.load(uid).log["kind"])


def test_swapped_electrodes_stop_it_before_the_loop_is_closed(tmp_path):
    swapped = {"twin.k13": 55e-12, "twin.k23": -55e-12, "watch.attempts": 1}
    with bigg.Session(load_config(settings=swapped), tmp_path, seed=1) as session:
        with pytest.raises(BiggError, match="the electrodes are swapped"):
            session.RE(commission(session.bench, "gradients"))
        assert session.bench.guard.state.get() == "parked"
        assert Regime.PUMPING not in set(session.store.load(1).ticks["regime"])


def test_the_wiring_test_keeps_a_soft_pendulum_in_range():
    """A third of the bias would turn it by 9 mrad."""
    soft = load_config(settings={"pendulum.inertia": 1e-3, "pendulum.frequency": 3e-3})
    found = bigg.check(wiring=True, config=with_tuning(soft, gentle(configured_loop(soft))))
    turns_urad = [float(x) for x in re.findall(r"turns it ([\d.]+) µrad", repr(found))]
    assert turns_urad == pytest.approx([200, 200], rel=0.25)
