"""Cross-checks of another laboratory's campaigns, into which one fault each is put by hand."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bigg
from bigg.analysis.analyze import reduced
from bigg.analysis.campaign import Campaign
from bigg.analysis.crosscheck.questions import splits
from bigg.analysis.exchange import write_folder
from bigg.analysis.methods.cavendish import Cavendish
from bigg.core.errors import InputError

TRUE_G = 40e-9 / 467.045
MODES = ("servo", "cavendish")


@pytest.fixture(autouse=True)
def envelopes(tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))


@pytest.fixture(scope="module")
def noisy(lab):
    return lab.but(dwells=40, tick_s=1.0, white_Nm=2e-11, angle_noise=1e-8, bridge_noise=1e-18)


def fading(time_s, since_s):
    return 2e-3 * np.exp(-since_s / 300)


def seen(found):
    return {check.name for check in found.checks if check.seen}


def codes(result):
    return {doubt.code for doubt in result.doubts}


@pytest.mark.parametrize("mode", MODES)
def test_a_torque_that_fades_after_each_move_is_doubted_drawn_and_covered(noisy, mode):
    result = bigg.analyze(noisy.but(stray=fading).run(mode))
    assert "within_dwell" in codes(result)
    assert result.budget[0].name == "change within the dwells"
    assert 5 * result.G.u_a < result.G.value - TRUE_G < 2 * result.G.u
    assert result.plot().axes[2].get_xlabel() == "Time since the move (min)"

    slices = result.signals[mode].slices
    middle_s = (slices.start_s + slices.end_s) / 2
    expected = fading(None, middle_s) - (result.G.value / TRUE_G - 1)
    assert (np.abs(slices.changes - expected) < 3 * slices.u + 3e-5).all()


@pytest.mark.parametrize("mode", MODES)
def test_without_noise_wrong_constants_and_a_drift_make_no_doubt(lab, mode):
    run = lab.but(tick_s=1.0).run(mode, pendulum__q=3000, pendulum__frequency=0.010001)
    assert "within_dwell" not in codes(bigg.analyze(run))


def test_a_drift_that_bends_makes_no_doubt(lab):
    run = lab.but(dwells=200, dwell_s=400.0, tick_s=4.0).run("cavendish")
    bend_rad = 1e-4 * (run.ticks["time_s"] / 80_000) ** 2
    run = replace(run, ticks=run.ticks.assign(angle_rad=run.ticks["angle_rad"] + bend_rad))
    assert np.ptp(bigg.analyze(run).signals["cavendish"].slices.changes) < 1e-6


def test_a_record_that_is_fitted_whole_keeps_the_slices_of_its_dwells(noisy, monkeypatch):
    monkeypatch.setattr("bigg.analysis.methods.cavendish._MOST_E_FOLDS", -1.0)
    run = noisy.but(stray=fading, dwells=10, tick_s=4.0).run("cavendish", masses__gamma=467.045)
    result = bigg.analyze(replace(run, metadata={"bench": "outside"}))
    assert result.signals["cavendish"].is_whole_record
    assert "within_dwell" in codes(result)
    assert len(result.plot().axes) > 1


def test_a_torque_that_follows_a_channel_is_judged_after_its_correction(noisy):
    run = noisy.but(stray=fading).run("cavendish")
    time_s = run.ticks["time_s"].to_numpy()[::10]
    dwell, within_s = np.divmod(time_s - 3000, 900)
    heat_K = (-1.0) ** dwell * fading(None, np.maximum(within_s - 40, 0)) / 2
    run = replace(run, environment=pd.DataFrame({"time_s": time_s, "heat_K": heat_K}))
    effect = {"name": "heat", "channel": "heat_K", "coefficient": {"value": 40e-9, "u": 1e-11}}
    result = bigg.analyze(run, set={"effects": [effect]})
    assert "within_dwell" not in codes(result)
    assert abs(result.G.value - TRUE_G) < 3 * result.G.u_a


@pytest.mark.parametrize("mode", MODES)
def test_a_clean_campaign_passes_and_gives_back_what_is_injected(noisy, mode):
    run = noisy.run(mode)
    found = bigg.crosscheck(run)
    tree = found.to_json()
    names = {check["name"] for check in tree["checks"]}
    assert {"within_dwell", "halves", "day_night", "estimator", "settle", "cuts"} <= names
    assert not seen(found)
    assert found.verdict[0].startswith("None of")
    assert tree["injection"]["found"] == pytest.approx(tree["injection"]["given"], rel=1e-3)
    assert 0.5 < tree["false_patterns"]["scatter"] < 1.6
    assert bigg.analyze(run).to_json().items() <= tree.items()
    assert tree["monte_carlo"]["u"] == pytest.approx(tree["G"]["u"], rel=0.03)
    assert tree["next_steps"][0]["gain"] == max(step["gain"] for step in tree["next_steps"]) > 0


def test_equal_swings_are_not_split_by_their_noise(noisy):
    def checks(run):
        return {check.name for check in splits(*reduced(Campaign.of(run), ()))}

    run = noisy.but(dwells=8, bridge_noise=0.0).run("servo")
    assert "swings" not in checks(run)
    for table, column in ((run.ticks, "angle_rad"), (run.bridge, "capacitance_F")):
        table[column] *= 1 + 1e-3 * (table["time_s"] < 600)  # The first swing of each pair.
    assert "swings" in checks(run)


def test_an_analysis_that_loses_the_injection_is_caught(noisy, monkeypatch):
    monkeypatch.setattr(Cavendish, "with_added", lambda self, one, torque_Nm: one.run)
    assert "does not give back" in bigg.crosscheck(noisy.run("cavendish")).verdict[0]


def test_a_split_finds_a_signal_that_grows_with_its_size_and_sign(noisy):
    run = noisy.but(stray=lambda time_s, _: 2e-8 * (time_s - 21_000)).run("cavendish")
    found = bigg.crosscheck(run)
    (halves,) = (check for check in found.checks if check.name == "halves")
    assert halves.seen
    assert halves.value == pytest.approx(-2e-8 * 19 * 900, abs=3 * halves.u)
    assert "first half" in " ".join(found.verdict)


def test_a_cut_is_undone_and_its_effect_given(noisy):
    run = noisy.run("cavendish")
    is_struck = run.ticks["time_s"].between(*run.dwells.loc[20, ["start_s", "end_s"]])
    run = replace(run, ticks=run.ticks.assign(angle_rad=run.ticks["angle_rad"] + 2e-6 * is_struck))
    found = bigg.crosscheck(run)
    (cuts,) = (check for check in found.checks if check.name == "cuts")
    uncut = bigg.analyze(run, set={"analysis.outlier_sigma": 1e6})
    assert cuts.value == pytest.approx(uncut.G.value / found.G.value - 1)
    assert cuts.value > 1e-4
    assert not cuts.seen  # One wild dwell is what a cut is for.


def test_the_value_that_explains_two_methods_makes_them_agree(noisy):
    runs = [replace(noisy.run(mode), uid=mode) for mode in MODES]
    runs = [replace(x, ticks=x.ticks.assign(angle_rad=1.0003 * x.ticks["angle_rad"])) for x in runs]
    found = bigg.crosscheck(runs)
    methods = found.to_json()["methods"]
    assert "the likeliest are angle_scale" in found.verdict[-1]
    causes = {cause["input"]: cause for cause in methods["explanations"]}
    assert methods["value"] == pytest.approx(-6e-4, abs=1e-4)
    assert causes["angle_scale"]["error"] == pytest.approx(3e-4, abs=5e-5)
    assert "source_mass" not in causes
    assert "air_index" not in causes or causes["air_index"]["error"] < 0
    for name in ("angle_scale", "bridge", "inertia"):
        result = bigg.analyze(runs, set={f"budget.{name}.value": causes[name]["error"]})
        assert abs(result.difference.value) < 2e-6 * result.G.value


def test_the_verdict_tells_of_campaigns_that_disagree_and_of_slices_that_differ_pooled(noisy):
    labs = [noisy.but(dwells=12, seed=seed, torque_Nm=40e-9 + seed * 4e-11) for seed in (0, 1)]
    found = bigg.crosscheck([lab.run("cavendish") for lab in labs])
    assert "disagree" in found.verdict[0]
    pooled = replace(found, checks=(replace(found.checks[0], seen=True),))
    assert "early in a dwell less late" in pooled.verdict[1]


def test_a_background_alone_is_refused(noisy):
    with pytest.raises(InputError, match="no G to cross-check"):
        bigg.crosscheck(noisy.run("cavendish", masses__sources_removed=True))


def test_a_recipe_reduces_each_campaign_once(noisy, tmp_path, monkeypatch):
    write_folder(noisy.but(dwells=6).run("cavendish"), tmp_path / "lab")
    (tmp_path / "g.toml").write_text('[[runs]]\nrun = "lab"\n')
    checksums = bigg.analyze(tmp_path / "g.toml").checksums
    monkeypatch.setattr("bigg.recipes.provenance.measure", None)
    assert bigg.crosscheck(tmp_path / "g.toml").result.checksums == checksums


def test_it_stays_blind_and_unblinding_names_what_changed_since(noisy, cli, tmp_path):
    run = noisy.but(dwells=16).run("cavendish", blinding__enabled=True)
    write_folder(run, tmp_path / "lab")
    recipe = tmp_path / "g.toml"
    recipe.write_text('[[runs]]\nrun = "lab"\n')
    status, out, _ = cli("crosscheck", "g.toml", "--json", "--plot", "checks.png")
    blind = json.loads(out)
    assert status == 0
    assert blind["blinded"]
    assert (tmp_path / "checks.png").exists()
    assert blind == bigg.crosscheck(recipe).to_json()

    recipe.write_text('[[runs]]\nrun = "lab"\nexclude = [3]\n')
    opened = bigg.unblind("lab", yes=True)
    assert "recipe has changed" in opened.doubts[0].text
    assert "analysis.exclude" in opened.doubts[0].text
    recipe.write_text('[[runs]]\nrun = "lab"\n')
    assert "are the same" in " ".join(repr(bigg.unblind("lab", yes=True)).split())

    true = bigg.crosscheck(recipe).to_json()
    factor = blind["G"]["value"] / true["G"]["value"]
    assert factor != 1
    assert blind["monte_carlo"]["value"] == pytest.approx(factor * true["monte_carlo"]["value"])
    assert blind["injection"] == pytest.approx(true["injection"], rel=1e-6)
    for hidden, shown in zip(blind["checks"], true["checks"], strict=True):
        for key in ("value", "u"):
            assert hidden[key] == pytest.approx(shown[key], rel=1e-6, abs=1e-13)
