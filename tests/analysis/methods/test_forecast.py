import json
import math
import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import bigg
from bigg import analyze
from bigg.analysis.budget.blinding import plot_steps
from bigg.analysis.forecast.likeness import steady_scatter_Nm
from bigg.analysis.forecast.optimize import optimize
from bigg.analysis.forecast.uncertainty import forecast
from bigg.analysis.physics.move_timing import foreseen_dwells
from bigg.analysis.reduction.pendulum import free_frequency_Hz
from bigg.core.config import Config, load_config, revise
from bigg.store import Store
from bigg.study.simulate import simulate

pytestmark = pytest.mark.xdist_group("forecast")
DAY_S = 86400


# A period of 300 s. Each move kicks it by 1.3 mrad, and the bridge softens it by 0.13 %.
SLOW = {"pendulum.frequency": 1 / 300, "pendulum.q": 3000, "pendulum.inertia": 0.0205}
SLOW |= {
    "masses.gamma": 185,
    "actuator.k12": 4e-13,
    "actuator.k13": -3e-11,
    "actuator.k23": 3.1e-11,
}
SLOW |= {"servo.kp": 3.33, "servo.kd": 44.14, "servo.ki": 0.1291, "servo.kii": 0.00201}
SLOW |= {"servo.output_filter": 0.4947, "servo.process_noise": 6.457e-11}


@pytest.fixture(scope="module")
def best():
    return optimize(Config(), "servo", 6 * DAY_S)


def longest_interval_s(found):
    return found.timeline.query("kind == 'block'")["start_s"].diff().max()


def test_the_published_schedule_gives_the_published_scatter():
    found = forecast(Config(), "both", 6 * DAY_S)
    assert found.signals["servo"].sd_Nm * 1e12 == pytest.approx(3.5, rel=0.05)
    assert found.signals["cavendish"].sd_Nm * 1e12 == pytest.approx(3.1, rel=0.05)
    assert forecast(Config(), "servo", 6 * DAY_S).u_a_relative == pytest.approx(14e-6, rel=0.05)


def test_the_optimum_halves_the_uncertainty_and_changes_only_the_schedule(best):
    old, new = (forecast(each, "servo", 6 * DAY_S) for each in (Config(), best))
    assert new.u_a_relative < 0.5 * old.u_a_relative
    assert new.u_relative < old.u_relative
    assert best.model_fields_set == {"schedule", "analysis"}
    assert best.schedule.move == Config().schedule.move


@pytest.mark.parametrize("key", ["dwell", "swings", "swings_12", "gradient_interval"])
def test_no_neighbour_of_the_optimum_is_better(best, key):
    def u_a(factor):
        value = round(factor * getattr(best.schedule, key))
        config = revise(best, settings={f"schedule.{key}": value})
        return forecast(config, "servo", 6 * DAY_S).u_a_relative

    assert u_a(1) < 1.005 * min(u_a(0.75), u_a(1.3))


def test_white_noise_asks_for_longer_dwells_and_a_quiet_bridge_for_fewer_swings(best):
    white = optimize(load_config(settings={"noise.torque_walk": 0}), "servo", 6 * DAY_S)
    assert white.schedule.dwell > 2 * best.schedule.dwell
    quiet = optimize(load_config(settings={"noise.capacitance": 0}), "servo", 6 * DAY_S)
    assert quiet.schedule.swings == 3
    assert longest_interval_s(forecast(quiet, "servo", 6 * DAY_S)) <= 20 * 3600


@pytest.mark.parametrize(
    ("mode", "days"), [("servo", 0.1), ("servo", 0.9), ("both", 3), ("servo", 40)]
)
def test_optimised_blocks_are_never_more_than_20_hours_apart(mode, days):
    found = forecast(optimize(Config(), mode, days * DAY_S), mode, days * DAY_S)
    assert 0 < longest_interval_s(found) <= 20 * 3600
    assert found.duration_s <= days * DAY_S


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_the_optimised_schedule_has_no_bias(best, errors_ppm, mode):
    config = optimize(revise(best, settings={"twin.noise": 0}), mode, 2 * 3600)
    result = analyze(simulate(config, mode=mode, duration="2h"))
    assert errors_ppm(result) == pytest.approx([0], abs=0.5)


def test_a_campaign_comes_out_as_forecast():
    config = optimize(Config(), "both", DAY_S)
    expected, run = forecast(config, "both", DAY_S), simulate(config, mode="both", duration=DAY_S)
    result = analyze(run)
    assert len(run.dwells) == pytest.approx(
        sum(s.kind == "dwell" for s in expected.steps), rel=0.08
    )
    starts_s = [step.start_s for step in expected.steps if step.kind == "block"]
    assert np.allclose(run.log["time_s"][run.log["kind"] == "block"], starts_s, atol=900)
    for mode, signal in result.signals.items():
        for name in ("sd_Nm", "u_torque_Nm", "u_gradients_Nm", "u_period_Nm"):
            wanted = getattr(expected.signals[mode], name)
            assert getattr(signal, name) == pytest.approx(wanted, rel=0.3, abs=0), (mode, name)
    assert result.G.u_a / result.G.value == pytest.approx(expected.u_a_relative, rel=0.2)
    assert result.G.u / result.G.value == pytest.approx(expected.u_relative, rel=0.1)


@pytest.mark.parametrize("mode", ["servo", "cavendish", "both"])
def test_the_optimiser_improves_a_slow_balance_and_never_spoils_a_schedule(mode):
    given = load_config(settings=SLOW)
    better = optimize(given, mode, DAY_S)
    tweaked = revise(better, settings={"schedule.dwell": better.schedule.dwell - 10})
    old, new, own, again = (
        forecast(each, mode, DAY_S).u_a_relative
        for each in (given, better, tweaked, optimize(tweaked, mode, DAY_S))
    )
    assert new < 0.8 * old and again <= own


def test_the_optimiser_takes_the_mean_where_that_is_better():
    """On balance's ramps the angle's noise enters twice, and this pendulum has no other."""
    config = load_config(settings={"noise.torque": 0, "noise.torque_walk": 0})
    config = revise(config, settings={"analysis.estimator": "balance"})
    assert optimize(config, "cavendish", DAY_S).analysis.estimator == "mean"


def test_the_swing_that_the_moves_leave_is_foreseen_and_told_beforehand(cli):
    settings = SLOW | {"schedule.dwell": 700, "analysis.estimator": "balance"}
    config = load_config(settings=settings)
    expected, run = (
        forecast(config, "cavendish", 50e3),
        simulate(config, mode="cavendish", duration=50e3),
    )
    result = analyze(run)
    assert result.G.u_a / result.G.value == pytest.approx(expected.u_a_relative, rel=0.25)
    assert len(run.dwells) == pytest.approx(expected.to_json()["dwells"], rel=0.05)
    (doubt,) = expected.doubts
    swing_rad = result.signals["cavendish"].dwells["amplitude_rad"].mean()
    assert float(doubt.text.split(" µrad")[0].split()[-1]) == pytest.approx(swing_rad * 1e6, 0.02)
    given = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    assert doubt.text in cli("run", "--mode", "cavendish", "--duration", "1h", *given)[2]
    assert not forecast(
        revise(config, settings={"schedule.move": 450, "schedule.dwell": 1200}), "cavendish", DAY_S
    ).doubts


def test_a_swing_that_weak_moves_bring_down_slowly_is_followed_to_the_end():
    """A move of nearly 1.5 periods kicks little, but the first one, of half that, kicks hard."""
    settings = {"schedule.move": 176, "schedule.dwell": 560, "analysis.estimator": "balance"}
    config = load_config(settings=settings | {"masses.gamma": 1500, "twin.initial_swing": 0})
    dwells = analyze(simulate(config, mode="cavendish", duration="6h")).signals["cavendish"].dwells
    squares = dwells["amplitude_rad"] ** 2
    assert squares[:12].mean() > 1.4 * squares.mean()
    foreseen = foreseen_dwells(config, "cavendish", len(dwells))
    assert foreseen.swing_rad == pytest.approx(squares.mean() ** 0.5, rel=0.1)


def test_the_bridge_softens_a_slow_pendulum_and_its_frequency_is_not_doubted():
    config = load_config(settings=SLOW | {"schedule.swings": 2, "twin.noise": 0})
    run = simulate(config, duration="5h")
    result = analyze(run)
    swings = result.signals["servo"].swings
    by_masses = 6.6743e-11 * 185 / 2 * 90 / 18.835 / (2 * 0.0205 * (math.tau / 300) ** 2)
    assert swings["frequency_Hz"].median() * 300 < 1 + by_masses - 6e-4
    assert free_frequency_Hz(run, config, swings).value * 300 == pytest.approx(1, abs=3e-5)
    assert "swing_frequency" not in {doubt.code for doubt in result.doubts}


def test_a_loop_that_adds_much_to_the_scatter_of_a_mean_is_foreseen():
    quiet = {"torque": 1e-12, "torque_walk": 0}
    settings = {"noise": quiet, "twin.torque_noise": 1e-12, "twin.torque_walk": 0}
    settings |= {"schedule.dwell": 900, "schedule.settle": 720, "schedule.swings": 1}
    found = bigg.forecast(duration="12h", set=settings)
    foreseen = found.signals["servo"]
    seen_Nm = steady_scatter_Nm(analyze(simulate(found.config, duration="12h")).signals["servo"])
    assert seen_Nm == pytest.approx(foreseen.sd_Nm, rel=0.25, abs=0)
    assert foreseen.sd_Nm > 2 * foreseen.triples.expected(found.config)[0]  # Without the loop.


def test_a_damped_swing_is_no_restless_torque():
    settings = SLOW | {"pendulum.q": 300, "twin.noise": 0.1, "schedule.dwell": 1200}
    settings |= {"noise.torque": 5e-13, "noise.torque_walk": 0, "twin.torque_walk": 0}
    run = simulate(load_config(settings=settings), mode="cavendish", duration="4h")
    assert not analyze(run).doubts


def test_blind_plots_are_rounded_in_proportion_to_the_signal():
    assert plot_steps(Config(), True, True) == pytest.approx((1e-6, 0.1))
    assert plot_steps(load_config(settings=SLOW), True, True)[0] == pytest.approx(1e-5)


def test_masses_that_are_given_as_a_geometry_can_be_forecast():
    config = load_config(Path(bigg.__file__).parent / "examples" / "nist-copper.toml")
    assert 0 < forecast(config, "cavendish", DAY_S).u_a_relative < 1e-4


def test_the_command_writes_a_configuration_that_keeps_what_was_given(cli, tmp_path):
    (tmp_path / "lab.toml").write_text("[schedule]\nmove = 50\n[servo]\nkp = 1.1\n")
    given = ("--config", "lab.toml", "--duration", "2d", "--json")
    status, out, _ = cli("forecast", "--optimize", "--out", "best.toml", *given)
    shown, written = json.loads(out), load_config(tmp_path / "best.toml")
    assert (status, written.schedule.move, written.servo.kp) == (0, 50, 1.1)
    assert written.analysis.estimator == shown["estimator"] == "balance"
    assert shown["G"]["u_a"] < 0.6 * shown["before"]["u_a"]
    lasts = datetime.fromisoformat(shown["end"]) - datetime.fromisoformat(shown["start"])
    assert lasts.total_seconds() == pytest.approx(shown["timeline"][-1]["end_s"], abs=1)

    again = json.loads(cli("forecast", "--config", "best.toml", "--duration", "2d", "--json")[1])
    assert again["G"] == shown["G"]
    assert "more steps; --json lists them" in cli("forecast", "--duration", "60d")[1]
    assert not (tmp_path / "bigg-data").exists()


def test_the_function_gives_what_the_command_prints_and_shows_itself_briefly(cli):
    found = bigg.forecast(mode="both", duration="2d", set={"schedule.dwell": "20min"})
    given = "--mode", "both", "--duration", "2d", "--set", "schedule.dwell=20min"
    dates = dict.fromkeys(("start", "end"))
    assert found.to_json() | dates == json.loads(cli("forecast", *given, "--json")[1]) | dates
    assert len(repr(found)) < 3000 and "<table>" in found._repr_html_()
    assert len(found.plot().axes[0].patches) == len(found.timeline) > 4
    assert found.timeline["dwells"].sum() == found.to_json()["dwells"]


def test_an_optimised_schedule_replaces_only_an_earlier_one(cli, tmp_path):
    command = "forecast", "--optimize", "--mode", "cavendish", "--duration", "3h", "--out", "a.toml"
    (tmp_path / "a.toml").write_text("# Mine.")
    assert (cli(*command)[0], (tmp_path / "a.toml").read_text()) == (2, "# Mine.")
    assert (cli(*command, "--force")[0], cli(*command)[0]) == (0, 0)


def test_the_command_takes_the_noise_from_a_stored_run(cli):
    settings = ("twin.noise=3", "schedule.dwell=600", "schedule.settle=300", "schedule.swings=4")
    given = [part for each in settings for part in ("--set", each)]
    assert cli("run", "--duration", "12h", "--seed", 1, *given)[0] == 0
    size = sum(each.stat().st_size for each in Store("bigg-data").streams_root.rglob("*"))
    shown = json.loads(cli("forecast", "latest", "--duration", "12h", "--json")[1])
    _, out, warning = cli("forecast", "--duration", "12h", "--json", *given)
    assert "Name a run to measure it" in warning
    plain = json.loads(out)
    assert shown["G"]["u_a"] / plain["G"]["u_a"] == pytest.approx(3, rel=0.2)
    assert shown["noise"]["angle"] == pytest.approx(600e-9, rel=0.05)
    assert shown["bytes"] == pytest.approx(size, rel=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--out", "x.toml"], "add --optimize"),
        (["--optimize", "--out", "nowhere/x.toml"], "folder that exists"),
        (["--duration", "1h"], "too short"),
        (["--duration", "1h", "--optimize"], "too short"),
        (["--duration", "0", "--optimize"], "too short"),
        (["--duration", "400d", "--optimize"], "at most 366 days"),
        (["--set", "masses.gamma=5000"], "beyond the actuator's reach"),
        (["--set", "masses.gamma=5000", "--optimize"], "actuator reaches only"),
        (["--set", "servo.kd=1"], "unstable"),
    ],
)
def test_bad_input_gets_a_sentence(cli, arguments, message):
    status, out, error = cli("forecast", *arguments)
    assert (status, out) == (2, "")
    assert message in error


@pytest.mark.parametrize("mode", ["servo", "both"])
def test_a_forecast_without_noise_or_without_sources(cli, mode):
    keys = ("angle", "torque", "torque_walk", "capacitance")
    silent = [part for key in keys for part in ("--set", f"noise.{key}=0")]
    common = ("forecast", "--optimize", "--mode", mode, "--duration", "1d")
    assert json.loads(cli(*common, "--json", *silent)[1])["G"]["u_a"] == 0
    assert cli(*common, "--set", "masses.sources_removed=true")[0] == 0


@pytest.mark.parametrize("change", [{"schedule.settle": 300}, {"pendulum.inertia": 0.15}])
def test_an_unsettled_mean_is_foreseen_and_corrected(quiet, errors_ppm, change):
    def correction_ppm(result):
        (line,) = (each for each in result.corrections if each.name == "settling")
        return line.relative * 1e6, line.u_relative * 1e6

    settings = {"schedule.settle": 600} | change
    run = quiet(settings, mode="servo", duration="2h")
    result = analyze(run)
    (error,), (correction, u) = errors_ppm(result), correction_ppm(result)
    assert abs(error - correction) > 20 and abs(error) < u < abs(correction) / 4
    foreseen = forecast(run.config, "servo", 7200)
    (line,) = (each for each in foreseen.budget if each.name == "settling")
    assert line.u_relative * 1e6 == pytest.approx(u, rel=0.2)
    for warnings in (result.warnings, foreseen.warnings):
        assert any("has not settled" in each for each in warnings) == (u > 10)
    noisy = quiet(settings | {"twin.noise": 1}, mode="servo", duration="2h")
    assert correction_ppm(analyze(noisy))[0] == pytest.approx(correction, rel=0.2)
    assert not analyze(run, estimator="balance").corrections
    assert forecast(Config(), "servo", 86400).doubts == ()


def test_a_swing_that_no_timing_can_keep_is_said_beforehand():
    def doubts(**settings):
        config = load_config(settings={"swing.cavendish_amplitude": 5e-6} | settings)
        return config, {x.code: x.text for x in forecast(config, "cavendish", 6 * 3600).doubts}

    config, said = doubts()
    dwells = analyze(simulate(config, mode="cavendish", duration="6h")).signals["cavendish"].dwells
    foreseen_urad = float(re.search(r"about (\d+) µrad", said["swing_unmet"])[1])
    assert 1e6 * dwells["amplitude_rad"][3:].mean() == pytest.approx(foreseen_urad, rel=0.25)
    assert "swing_unmet" not in doubts(**{"schedule.move": 1.5 * config.period_s})[1]
