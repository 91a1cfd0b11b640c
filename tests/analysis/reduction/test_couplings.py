"""Couplings, on a free pendulum and sensors that are written down here, with none of the twin."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg import analyze, load_config
from bigg.analysis.exchange import write_folder
from bigg.analysis.reduction.channels import Channel
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.regression import Regressor, regress
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import revise
from bigg.core.errors import InputError

G, GAMMA, INERTIA, OMEGA = 6.674e-11, 400.0, 0.06, 2 * math.pi / 100
COUNT, DWELL_S, STAY_S = 96, 400.0, 360.0
SIDE = (-1.0) ** np.arange(COUNT)
FOURS, EIGHTS = (np.where(np.arange(COUNT) // n % 2, 1.0, -1.0) for n in (2, 4))


def campaign(torque_Nm, noise=0.0, readings=12, seed=0, settings=(), **channels):
    """Return a run with this further torque in each dwell, and these channels with their noise."""
    rng = np.random.default_rng(seed)
    start_s = DWELL_S * np.arange(COUNT)
    torque_Nm = torque_Nm + SIDE * G * GAMMA / 2 + 1e-16 * start_s + rng.normal(0, 1e-13, COUNT)
    time_s = start_s[:, None] + np.arange(1.0, STAY_S, 2.0)
    angle_rad = torque_Nm[:, None] / (INERTIA * OMEGA**2) + 5e-5 * np.sin(OMEGA * time_s)
    # A fit takes four times the steps to reach the rounding errors of exact angles.
    angle_rad = np.random.default_rng(0).normal(angle_rad, 1e-10)
    read_s = start_s[:, None] + STAY_S * (np.arange(readings) + 0.5) / readings
    environment = {"time_s": read_s.ravel()} | {
        name: rng.normal(np.repeat(values, readings), noise) for name, values in channels.items()
    }
    own = {"pendulum.inertia": INERTIA, "pendulum.frequency": 0.01, "masses.gamma": GAMMA}
    dwells = {"start_s": start_s, "end_s": start_s + STAY_S, "mode": "cavendish"}
    return RunData(
        uid=f"synthetic-{seed}",
        config=load_config(settings=own | dict(settings)),
        dwells=pd.DataFrame(dwells | {"position": np.where(SIDE > 0, "ccw", "cw")}),
        ticks=pd.DataFrame({"time_s": time_s.ravel(), "angle_rad": angle_rad.ravel()}),
        environment=pd.DataFrame(environment),
    )


def against(run, *names):
    return analyze(run, revise(run.config, settings={"analysis.against": names}))


def pull(result):
    return (result.G.value - G) / result.G.u_a


def test_two_modulated_channels_get_their_couplings_and_g_is_freed_of_them():
    tilt, field = 1e-6 * FOURS + 1e-7 * SIDE + 3e-4, 2e-6 * EIGHTS - 2e-7 * SIDE
    run = campaign(4e-5 * tilt - 1e-5 * field, noise=1e-9, tilt=tilt, field=field)
    result = against(run, "tilt", "field")
    for name, truth in (("tilt", 4e-5), ("field", -1e-5)):
        found = result.to_json()["couplings"][name]
        assert found["value"] == pytest.approx(truth, abs=4 * found["u"])
        assert found["u"] < 2e-3 * abs(truth)
    assert abs(pull(result)) < 4
    assert result.G.u_a / G < 2e-6
    assert analyze(run).G.value / G - 1 > 300e-6
    assert not result.exclusions
    assert not [each for each in result.warnings if "channel" in each]


def test_a_noisy_sensor_does_not_shrink_its_coupling():
    # In a dwell's mean the noise is 0.58 of the signal, so a plain fit loses a quarter or more.
    found = [
        against(campaign(1e-11 * FOURS, noise=2.0, seed=seed, x=FOURS), "x").couplings["x"]
        for seed in range(8)
    ]
    assert np.mean([each.value for each in found]) == pytest.approx(1e-11, rel=0.08)


@pytest.mark.parametrize(("noise", "walk"), [(0.0, 0.0), (0.0, 1.0), (0.5, 0.3)])
def test_the_stated_uncertainties_match_the_scatter(noise, walk):
    rng, n = np.random.default_rng(1), 200
    side = (-1.0) ** np.arange(n)
    truth = np.where(np.arange(n) // 2 % 2, 1.0, -1.0) + 0.5 * side
    differences = Differences.form(np.arange(n) * 1.0, np.ones(n), side > 0, np.full(n, True))
    pulls = []
    for _ in range(100):
        steps = rng.normal(0, walk / math.sqrt(8), 8 * n).cumsum().reshape(n, 8).mean(axis=1)
        torque = 3 * truth + 5 * side + rng.normal(0, 0.5, n) + steps
        sensor = Regressor(rng.normal(truth, noise), noise**2)
        fit = regress(differences, torque, {"x": sensor})
        value, u = fit.coefficient("x")
        assert fit.weights[0] @ torque == pytest.approx(value)
        pulls.append([(value - 3) / u, (fit.mean_weights @ torque - 10) / fit.u_mean_Nm])
    assert np.mean(pulls, axis=0) == pytest.approx([0, 0], abs=0.35)
    assert np.std(pulls, axis=0) == pytest.approx([1, 1], abs=0.25)


@pytest.mark.parametrize(
    ("values", "noise", "like"),
    [
        (SIDE, 0.0, "the masses"),
        (SIDE, 0.1, "the masses"),
        (np.full(COUNT, 293.15), 0.0, "drift and noise"),
        (np.arange(COUNT) * 0.01, 0.1, "drift and noise"),
    ],
)
def test_a_channel_with_no_pattern_of_its_own_has_no_coupling_and_leaves_g(values, noise, like):
    run = campaign(0.0, noise, x=values)
    result = against(run, "x")
    assert result.to_json()["couplings"] == {"x": {"value": None, "u": None}}
    assert any(f"x cannot be told apart from {like}" in each for each in result.warnings)
    assert result.G.value == pytest.approx(analyze(run).G.value, rel=1e-12)
    assert "unknown" in repr(result)


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_two_channels_that_move_together_are_named_and_still_correct_g(noise):
    x = FOURS + 0.2 * SIDE
    result = against(campaign(1e-11 * x, noise, a=x, b=3 * x + 1), "a", "b")
    assert any("b cannot be told apart from a" in each for each in result.warnings)
    assert all(math.isnan(each.value) for each in result.couplings.values())
    assert abs(pull(result)) < 4


def test_channels_that_are_nearly_alike_get_a_warning_and_a_wide_uncertainty():
    a, b = FOURS, FOURS + 0.05 * EIGHTS
    run = campaign(1e-11 * a, a=a, b=b)
    result = against(run, "a", "b")
    assert any("a can hardly be told apart from b" in each for each in result.warnings)
    assert result.couplings["a"].u > 10 * against(run, "a").couplings["a"].u


def test_one_reading_in_each_dwell_cannot_show_the_noise_and_says_so():
    result = against(campaign(1e-11 * FOURS, readings=1, x=FOURS), "x")
    assert any("noise is unknown" in each for each in result.warnings)


def test_a_wild_dwell_and_one_that_was_not_read_are_left_out():
    run = campaign(1e-10 * EIGHTS + 2e-11 * (np.arange(COUNT) == 30), x=EIGHTS)
    run.environment.loc[run.environment["time_s"] // DWELL_S == 60, "x"] = np.nan
    result = against(run, "x")
    reasons = {each.number: each.reason.split(":")[0] for each in result.exclusions}
    assert reasons == {31: "outlier", 61: "no reading of x"}
    assert result.couplings["x"].value == pytest.approx(1e-10, rel=1e-3)


@pytest.mark.parametrize("row", [0, 500, 12 * COUNT - 1])
def test_a_garbled_reading_is_dropped_and_named(row):
    run = campaign(4e-11 * FOURS, noise=2e-9, x=3e-4 + 1e-6 * FOURS)
    assert not [each for each in against(run, "x").warnings if " x " in each]
    run.environment.loc[row, "x"] = 0.0
    result = against(run, "x")
    assert result.couplings["x"].value == pytest.approx(4e-5, rel=2e-3)
    assert any("1 wild reading(s) of x were left out" in each for each in result.warnings)


def test_a_coupling_that_rests_on_a_sensors_longer_failure_says_so():
    run = campaign(4e-11 * FOURS, noise=2e-9, x=3e-4 + 1e-6 * FOURS)
    run.environment.loc[500:505, "x"] = 0.0
    assert any("x rests on a few dwells" in each for each in against(run, "x").warnings)


@pytest.mark.parametrize("readings", [1, 2, 12])
def test_no_reading_of_a_real_pattern_is_taken_for_wild(readings):
    for values in (SIDE, EIGHTS + 0.01 * SIDE, 1.0 * (np.arange(COUNT) % 17 == 3)):
        assert not Channel.of(campaign(0.0, readings=readings, x=values), "x").wild_s.size


def test_an_effect_whose_sensor_is_stuck_gets_a_warning():
    entry = {"name": "tilt", "channel": "tilt", "coefficient": 4e-5}
    run = campaign(4e-12 * SIDE, noise=1e-9, tilt=1e-7 * SIDE, settings={"effects": [entry]})
    assert not [each for each in analyze(run).warnings if "tilt" in each]
    run.environment["tilt"] = 3e-4
    assert any("does not change at all from dwell 1 to 96" in x for x in analyze(run).warnings)


def test_an_effect_is_the_coefficient_times_what_the_channel_did_in_that_campaign():
    tilt = 1e-7 * SIDE + np.random.default_rng(5).normal(0, 1e-7, COUNT)
    entry = {"name": "tilt", "channel": "tilt", "coefficient": {"value": 4e-5, "u": 8e-7}}
    run = campaign(4e-5 * tilt, tilt=tilt, settings={"effects": [entry]})
    result = analyze(run)
    (line,) = result.corrections
    assert abs(pull(result)) < 4
    assert result.G.u_a / G < 2e-6  # What the tilt explains is no scatter.
    assert line.relative == pytest.approx(-8e-12 / (G * GAMMA), rel=0.25)
    assert line.u_relative == pytest.approx(-0.02 * line.relative, rel=1e-3)
    # Fitted afresh, it is not corrected twice.
    assert abs(pull(against(run, "tilt"))) < 4


def test_a_fading_channel_is_averaged_over_the_window_though_read_late_in_it():
    time_s = np.array([30.0, 60, 90, 130, 160, 190])
    channel = Channel("heat", time_s, np.where(time_s < 100, 1, -1) * np.exp(-(time_s % 100) / 400))
    means = channel.means(np.array([50.0, 150.0]), np.full(2, 100.0))
    assert means.values == pytest.approx(4 * (1 - math.exp(-0.25)) * np.array([1, -1]), rel=2e-3)


def test_gradients_that_follow_a_channel_are_measured_and_corrected(lab):
    def room_K(time_s):
        return 293 + np.sin(time_s / 700)

    run = lab.run()
    middle_s = run.bridge.groupby("swing")["time_s"].transform("mean")
    growth = 1 + 2e-4 * (room_K(middle_s) - 293)
    driven = np.sqrt(1 + 2e-4 * (room_K(run.ticks["time_s"]) - 293))
    time_s = np.arange(0, run.ticks["time_s"].max(), 10.0)
    run = replace(
        run,
        bridge=run.bridge.assign(capacitance_F=run.bridge["capacitance_F"] * growth),
        ticks=run.ticks.assign(v1_V=run.ticks["v1_V"] / driven, v2_V=run.ticks["v2_V"] / driven),
        environment=pd.DataFrame({"time_s": time_s, "room_K": room_K(time_s)}),
    )
    fitted = against(run, "room_K")
    assert fitted.gradient_couplings["room_K"].value == pytest.approx(2e-4, rel=0.02)
    assert any("The gradients follow room_K" in each for each in fitted.warnings)
    entry = {"name": "room", "channel": "room_K", "gradients": 2e-4}
    plain, corrected = (
        analyze(run, revise(run.config, settings={"effects": effects})).torque_difference.value
        for effects in ([], [entry])
    )
    assert abs(plain / lab.torque_Nm - 1) > 20e-6
    assert corrected == pytest.approx(lab.torque_Nm, rel=3e-6)


def test_a_blind_coupling_carries_the_secret_factor(tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path))
    shown, blind = (
        against(campaign(1e-11 * FOURS, x=FOURS, settings={"blinding.enabled": is_blind}), "x")
        for is_blind in (False, True)
    )
    factor = blind.G.value / shown.G.value
    assert factor != 1
    assert blind.couplings["x"].value == pytest.approx(
        factor * shown.couplings["x"].value, rel=1e-9
    )


def test_the_command_fits_a_column_of_a_folder_and_names_those_it_has(cli, tmp_path):
    write_folder(campaign(1e-11 * FOURS, tilt_rad=FOURS), tmp_path / "data")
    status, out, _ = cli("analyze", tmp_path / "data", "--against", "tilt_rad", "--json")
    assert status == 0
    assert json.loads(out)["couplings"]["tilt_rad"]["value"] == pytest.approx(1e-11, rel=0.01)
    status, _, err = cli("analyze", tmp_path / "data", "--against", "tilt")
    assert status == 2
    assert "it has tilt_rad" in err


def test_too_few_dwells_for_a_fit_are_refused():
    run = campaign(0.0, x=FOURS)
    with pytest.raises(InputError, match="takes 5 cavendish differences"):
        against(replace(run, dwells=run.dwells[:6]), "x")


def test_another_programs_modulated_channel_is_fitted_unasked_and_no_other():
    tilt, idle = FOURS + 0.01 * SIDE, EIGHTS + 0.3 * SIDE
    torque_Nm = 1e-10 * tilt
    echo = torque_Nm + SIDE * G * GAMMA / 2  # A copy of the angle would explain gravity away.
    run = campaign(torque_Nm, tilt=tilt, idle=idle, echo=echo)
    result = analyze(run := replace(run, metadata={"bench": "outside"}))
    assert list(result.couplings) == ["tilt"]
    assert abs(pull(result)) < 3 and result.G.u_a < 3e-6 * G
    assert not against(run).couplings
