import math
from dataclasses import replace

import numpy as np
import pytest

import bigg
from bigg.analysis.analyze import analyze
from bigg.analysis.budget.means import least_squares
from bigg.analysis.exchange import write_folder
from bigg.core.errors import InputError


def test_the_first_nist_campaign_is_reproduced(campaign):
    gamma = 16 * 0.485637 * 11.19168 * 1.150156 / 0.2139642
    result = analyze(campaign({"masses.gamma": gamma}, servo=31.1962e-9, cavendish=31.1979e-9))
    assert result.methods["cavendish"].G.value * 1e11 == pytest.approx(6.673946, abs=5e-7)
    assert result.methods["servo"].G.value * 1e11 == pytest.approx(6.673582, abs=5e-7)


def test_the_bipm_combination_is_reproduced():
    ppm2 = np.array([[61**2, -2080], [-2080, 54**2]])
    mean = least_squares([6.67515, 6.67586], ppm2 * (6.6755e-6) ** 2)
    assert mean.value == pytest.approx(6.675531, abs=5e-7)
    assert mean.u / mean.value * 1e6 == pytest.approx(24.6, abs=0.05)
    assert mean.weights == pytest.approx((0.4627, 0.5373), abs=5e-5)


def test_the_least_squares_over_the_four_nist_results_is_reproduced():
    values = np.array([6.673642, 6.674021, 6.672637, 6.673636])
    u = values * np.array([23.2, 30.3, 37.5, 93.9]) * 1e-6
    correlation = np.eye(4)
    correlation[np.triu_indices(4, 1)] = [0.42, 0.38, 0.12, 0.23, 0.23, 0.25]
    correlation = np.maximum(correlation, correlation.T)
    mean = least_squares(values, correlation * np.outer(u, u))
    assert mean.value == pytest.approx(6.673611, abs=5e-7)
    assert mean.u == pytest.approx(0.000142, abs=5e-7)
    assert (mean.chi2, mean.dof) == (pytest.approx(25.04, abs=0.005), 3)


def test_the_mean_never_leaves_the_range_of_its_results():
    mean = least_squares([1.0, 2.0], [[1.0, 1.09], [1.09, 1.21]])  # Free weights: 4 and −3.
    assert (mean.value, mean.u, mean.weights) == (1.0, 1.0, (1.0, 0.0))
    assert mean.chi2 == pytest.approx(1 / 0.03)


def test_both_modes_share_gamma_and_see_the_angle_scale_oppositely(campaign):
    run = campaign({"budget.angle_scale.u": 47e-6}, servo=31.172e-9, cavendish=31.175e-9)
    result = analyze(run)
    servo, free = (result.methods[mode].G for mode in ("servo", "cavendish"))
    lines = [
        {line.name: line.u_relative for line in each.budget} for each in result.methods.values()
    ]
    shared = (lines[0].keys() & lines[1].keys()) - {"torque statistics", "angle scale"}
    covariance = sum(lines[0][name] * lines[1][name] for name in shared) - 47e-6**2
    covariance *= servo.value * free.value
    apart = servo.u**2 + free.u**2 - 2 * covariance
    weight = (free.u**2 - covariance) / apart

    assert result.mode == "both"
    assert result.difference.value == pytest.approx(servo.value - free.value, rel=1e-9, abs=0)
    assert result.difference.u == pytest.approx(math.sqrt(apart), rel=1e-6, abs=0)
    assert result.mean.weights[0] == pytest.approx(weight)
    expected_u = math.sqrt((servo.u**2 * free.u**2 - covariance**2) / apart)
    assert result.G.u == pytest.approx(expected_u, rel=1e-6, abs=0)
    assert result.G.u < 30e-6 * result.G.value


def test_more_campaigns_shrink_only_the_statistical_part(campaign):
    runs = [campaign(servo=31.172e-9 + step * 3e-13) for step in (-1, 0, 0, 1)]
    one, four = analyze(runs[1]).G, analyze(runs)
    assert four.G.u_a / one.u_a == pytest.approx(0.5, rel=1e-3)
    assert (four.G.u**2 - four.G.u_a**2) / (one.u**2 - one.u_a**2) == pytest.approx(1, rel=1e-3)
    assert (four.mean.chi2, four.mean.dof) == (pytest.approx(2, rel=1e-3), 3)
    assert [each["uid"] for each in four.to_json()["campaigns"]] == [run.uid for run in runs]


def test_campaigns_that_disagree_are_reported(campaign):
    result = analyze([campaign(servo=31.172e-9), campaign(servo=31.175e-9)])
    assert any("disagree" in warning for warning in result.warnings)


def test_campaigns_without_noise_can_be_combined(campaign):
    result = analyze([campaign(u=0.0), campaign(u=0.0)])
    assert result.mean.weights == pytest.approx((0.5, 0.5), abs=1e-4)
    assert result.G.u / result.campaigns[0].G.u == pytest.approx(1)


def test_three_turns_of_the_sources_cancel_unknown_density_gradients(campaign):
    unknown = {f"corrections.density_gradients.{part}.u": 1e-3 for part in ("cosine", "sine")}
    unknown["corrections.density_gradients.enabled"] = True
    runs = [
        campaign(
            unknown | {"masses.turn": turn},
            servo=31.172e-9 * (1 + 2e-4 * math.cos(math.radians(turn - 50))),
        )
        for turn in (0, 120, 240)
    ]
    G = analyze(runs).G
    assert G.value * 467.045 / 31.172e-9 == pytest.approx(1, abs=1e-7)
    assert G.u / G.value < 30e-6


def test_the_same_campaign_twice_is_refused(campaign):
    run = campaign()
    with pytest.raises(InputError, match="given twice"):
        analyze([run, campaign(), run])


def test_a_method_without_enough_dwells_leaves_the_other(campaign):
    result = analyze(campaign(servo=31.172e-9, cavendish=None))
    assert result.mode == "servo"
    assert result.warnings == ("No result in cavendish mode: too few dwells.",)
    with pytest.raises(InputError, match="too few"):
        analyze(campaign(servo=None))


def test_a_result_whose_parts_disagree_leads_with_the_consensus(campaign):
    result = analyze([campaign(servo=torque) for torque in (31.170e-9, 31.172e-9, 31.178e-9)])
    tree, text = result.to_json(), str(result)
    spread = np.std([each.G.value for each in result.campaigns], ddof=1)
    assert tree["G"]["value"] == pytest.approx(result.mean.value, rel=1e-12, abs=0)
    assert tree["dark"]["u"] > spread / math.sqrt(3) > 2 * tree["G"]["u"]
    assert tree["birge_ratio"] == pytest.approx(math.sqrt(tree["chi2"] / 2))
    assert text.index("disagree") < text.index("consensus  ") < text.index("Weight")


def test_a_copy_of_real_data_under_another_uid_is_not_counted_twice(campaign):
    stated = {"masses.gamma": 467.0, "pendulum.inertia": 0.076}
    with pytest.raises(InputError, match="identical results"):
        analyze([campaign(stated, bench="hardware") for _ in range(2)])


def test_a_recipe_can_give_each_result_its_own_dark_uncertainty(lab, tmp_path):
    for name, torque_Nm in {"a": 40e-9, "b": 40.1e-9}.items():
        run = lab.but(dwells=4, tick_s=2.0, torque_Nm=torque_Nm).run("cavendish")
        write_folder(replace(run, uid=name), tmp_path / name)
    recipe = tmp_path / "g.toml"
    runs = '[[runs]]\nrun = "a"\ngroup = "a"\n[[runs]]\nrun = "b"\ngroup = "b"\n'
    recipe.write_text(f'{runs}[consensus.tau_scale]\n"a cavendish" = 1e-18\n"b cavendish" = 1e-12')
    result = bigg.analyze(recipe)
    trusted = result.groups["a cavendish"].G
    assert result.dark.value == pytest.approx(trusted.value, abs=0.1 * trusted.u)
    recipe.write_text(f"{runs}[consensus.tau_scale]\na = 1e-18\nb = 1e-12")
    with pytest.raises(InputError, match="the results are a cavendish, b cavendish"):
        bigg.analyze(recipe)
