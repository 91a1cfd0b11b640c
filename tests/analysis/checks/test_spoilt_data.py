"""Each check on another laboratory's data: quiet while that is clean, and plain when it is not."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg import analyze
from bigg.analysis.budget.blinding import seal
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.result.warnings import far_from_accepted
from bigg.core.config import revise

TRUE_G = 40e-9 / 600
STATED = {"actuator.bias": 35, "actuator.k12": -2e-12, "actuator.k13": -6e-11}
NOISE = {"noise.angle": 7e-8, "noise.torque": 7e-11, "noise.torque_walk": 0}


@pytest.fixture(scope="module")
def noisy(lab):
    return lab.but(white_Nm=2e-11, angle_noise=2e-8, bridge_noise=2e-17, dwells=20)


@pytest.fixture(scope="module")
def runs(noisy):
    return {mode: noisy.run(mode, masses__gamma=600) for mode in ("servo", "cavendish")}


def changed(run, table, column, change, after_s=-math.inf):
    rows = getattr(run, table)
    is_late = rows["time_s" if "time_s" in rows else "start_s"] > after_s
    values = rows[column].mask(is_late, change(rows[column]))
    return replace(run, **{table: rows.assign(**{column: values})})


def stating(run, settings):
    return replace(run, config=revise(run.config, settings=settings))


def said(run):
    return " ".join(analyze(run).warnings)


@pytest.mark.parametrize("estimator", ["mean", "balance"])
@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_clean_data_gets_no_warning_whether_or_not_its_settings_are_stated(runs, mode, estimator):
    for settings in ({}, STATED | NOISE):
        assert analyze(stating(runs[mode], settings), estimator=estimator).warnings == ()


def test_peak_voltages_are_named(runs):
    run = stating(runs["servo"], STATED)
    for column in ("v1_V", "v2_V"):
        run = changed(run, "ticks", column, lambda v: v * math.sqrt(2))
    assert "A factor of 2 suggests peak voltages" in said(run)
    assert "1.41 times the commanded" in said(run)


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_doubled_angles_are_named(runs, mode):
    text = said(changed(stating(runs[mode], STATED), "ticks", "angle_rad", lambda x: 2 * x))
    assert "A factor of 2 suggests a doubled angle" in text
    assert ("k13 is measured as -30 pF/rad" in text) == (mode == "servo")


@pytest.mark.parametrize(
    ("mode", "table", "column", "change", "after_s", "words"),
    [
        ("servo", "ticks", "alpha_rad", np.degrees, 0, "alpha_deg"),
        ("servo", "ticks", "v1_V", lambda v: v * 1.0004, 4800, r"\+\d+ ppm, first at dwell 3"),
        ("servo", "ticks", "v2_V", lambda v: v.mask(v.index == 9000), 0, r"v2_V is missing"),
        ("servo", "bridge", "capacitance_F", lambda c: c * 1.001, 9000, "do not bear out"),
        ("servo", "dwells", "end_s", lambda t: t + 15, 0, "moving at the end"),
        ("cavendish", "dwells", "start_s", lambda t: t - 15, 4000, "moving at the start"),
        ("cavendish", "ticks", "angle_rad", lambda x: 3e-3 + (x - 3e-3) * 1.001, 12020, "steady"),
    ],
)
def test_a_small_fault_is_named(runs, mode, table, column, change, after_s, words):
    assert re.search(words, said(changed(runs[mode], table, column, change, after_s)))


def test_a_drift_of_the_gradients_that_the_dwells_bear_out_is_no_fault(noisy):
    assert said(noisy.but(growth=1e-7).run(masses__gamma=600)) == ""


@pytest.mark.parametrize("change", [lambda c: 0.0, lambda c: c + 1e-14, lambda c: 9.9e37])
def test_a_wild_capacitance_is_cut_alone(runs, change):
    clean, bridge = analyze(runs["servo"]), runs["servo"].bridge.copy()
    bridge.loc[20, "capacitance_F"] = change(bridge.loc[20, "capacitance_F"])
    result = analyze(replace(runs["servo"], bridge=bridge))
    assert [(each.kind, each.number) for each in result.exclusions] == [("bridge reading", 21)]
    assert abs(result.G.value - clean.G.value) < 0.2 * clean.G.u_a
    assert "reading 21" in result.warnings[0]


def test_a_spoilt_majority_is_doubted_and_the_users_own_cuts_are_not(runs):
    run = runs["servo"]
    is_ccw = (run.ticks["time_s"] - 3000) // 900 % 2 == 0
    text = said(changed(run, "ticks", "angle_rad", lambda x: x + 5e-7 * is_ccw, after_s=9000))
    assert "dwells were left out" in text and "moved the servo ΔN" in text
    assert said(stating(run, {"analysis.exclude": [1, 2, 3, 4, 5]})) == ""


def test_noise_is_held_against_what_is_stated_or_else_against_the_quiet_dwells(noisy, runs):
    text = said(stating(noisy.but(white_Nm=6e-10).run(masses__gamma=600), NOISE))
    assert "as the stated noise predicts. Look" in text and "the torque varies" in text
    shaking = np.random.default_rng(1).normal(0, 2e-6, len(runs["servo"].ticks))
    shaking[runs["servo"].ticks["time_s"] > 21000] = 0
    text = said(changed(runs["servo"], "ticks", "angle_rad", lambda x: x + shaking, 12000))
    assert "in the quiet dwells" in text


@pytest.mark.parametrize(
    ("ratio", "u", "words"),
    [(1.009, 0, ""), (1.011, 0, "Check"), (1.05, 0.02, ""), (1.5, 1, "Check"), (1e6, 0, "unit")],
)
def test_g_is_held_against_the_accepted_value_and_its_own_uncertainty(ratio, u, words):
    found = list(far_from_accepted(ratio * 6.6743e-11, u * 6.6743e-11, {}))
    assert len(found) == bool(words) and words in "".join(map(str, found))


def test_the_limit_of_one_percent_tells_nothing_of_a_blind_result(runs, tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path))
    monkeypatch.setattr("bigg.analysis.budget.blinding.Envelope.factor", 0.999)
    run = stating(runs["cavendish"], {"masses.gamma": 40e-9 / 6.6743e-11 / 1.0105})
    assert "accepted value" in said(run)
    assert said(stating(run, {"blinding.enabled": True})) == ""


@pytest.mark.parametrize("settings", [None, "", "[blinding]\nenabled = false\n"])
def test_a_blind_export_stays_blind_without_its_settings(runs, tmp_path, monkeypatch, settings):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    run = stating(runs["cavendish"], {"blinding.enabled": True})
    run = replace(run, config=seal(run.config, "store"), metadata={"bench": "twin"})
    expected = analyze(run).G.value
    write_folder(run, tmp_path / "copy", "hdf5")
    (file := tmp_path / "copy" / "run.toml").unlink()
    if settings is not None:
        file.write_text(settings)
    copy = read_folder(tmp_path / "copy")
    assert copy.config.blinding == run.config.blinding
    result = analyze(copy, runs["cavendish"].config)
    assert result.blinded
    assert result.G.value / expected == pytest.approx(1, abs=1e-9)


def test_a_record_fitted_as_a_whole_has_its_readings_and_its_clock_checked(runs):
    run = stating(runs["cavendish"], {"readout.scale": 1.0})
    run = stating(run, {"pendulum.inertia": run.config.pendulum.inertia})
    dwells = run.dwells[:2]
    ticks = run.ticks[run.ticks["time_s"] < dwells["end_s"].max()][::10]
    run = replace(run, dwells=dwells, ticks=ticks.reset_index(drop=True))
    assert not re.search("NaN|utc_s", said(run))

    time_s = run.ticks["time_s"]
    run = changed(run, "ticks", "angle_rad", lambda x: x.mask(x.index == len(x) - 20))
    clock = pd.DataFrame({"time_s": time_s, "utc_s": 1.7e9 + 1.0003 * time_s})
    result = analyze(replace(run, environment=clock))
    assert result.signals["cavendish"].is_whole_record
    text = " ".join(result.warnings)
    assert "angle_rad is missing (NaN) in 1 tick" in text and "utc_s gains +300 ppm" in text


def test_the_largest_jump_of_the_voltages_is_the_one_named(runs):
    run = changed(runs["servo"], "ticks", "v1_V", lambda v: v * 1.0004, after_s=8000)
    run = changed(run, "ticks", "v1_V", lambda v: v * 1.004, after_s=14000)
    assert 1500 < float(re.search(r"jumps by up to (\S+) ppm", said(run))[1]) < 2500


def test_a_gain_that_changes_early_in_the_first_dwell_is_seen(runs):
    early_s = runs["servo"].dwells["start_s"][0] + 120
    run = changed(runs["servo"], "ticks", "v1_V", lambda v: v * 0.9994, after_s=early_s)
    assert re.search(r"jumps by up to -(2[5-9]|3[0-4])\d ppm, first at dwell 1\.", said(run))


@pytest.mark.parametrize(
    ("message", "is_doubted"),
    [("reports error 1024 (calibration needed)", True), ("reports error 8 (syntax error)", False)],
)
def test_a_voltmeter_that_reports_ill_health_is_doubted(runs, message, is_doubted):
    row = {"time_s": 9000.0, "kind": "fault", "source": "voltmeter2", "message": message}
    run = replace(runs["servo"], log=pd.DataFrame([row]))
    assert (f"voltmeter2 {message}. Its later readings are used" in said(run)) == is_doubted
