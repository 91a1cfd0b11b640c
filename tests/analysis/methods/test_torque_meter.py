"""The balance as a torque meter, by the examples of the manual and on another laboratory's data."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bigg
from bigg.analysis.physics.masses import mass_model
from bigg.core.errors import InputError
from bigg.plans import hold

G = 6.6743e-11
MANUAL = Path(__file__).parents[3] / "docs/guides/extending.md"
TYPED = {"k12": -2e-12, "k13": {"value": -60e-12, "u": 6e-15}, "k23": {"value": 57e-12, "u": 6e-15}}


@pytest.fixture(scope="module")
def store(tmp_path_factory, open_session):
    """The manual's procedure as a scan and as ABBA, and dwells without gradients. No noise."""
    (example,) = re.findall(r"```python\n(from bigg.plans.*?)```", MANUAL.read_text("utf-8"), re.S)
    exec(example, names := {"__name__": __name__})
    folder = tmp_path_factory.mktemp("meter")
    errors = "twin.voltmeter_gain_errors=[400e-6, 0]", "budget.voltmeter1.value=400e-6"
    with open_session(folder, "twin.noise=0", "schedule.dwell=20min", *errors) as session:
        session.RE(names["visit"](session.bench, [-25, -15, -5, 9.4, 20, 9.4, -5, -15, -25]))
        session.RE(names["visit"](session.bench))
        names["gradient_block"] = hold
        session.RE(names["visit"](session.bench, ["ccw", "cw"] * 2))
    return folder


def test_a_scan_follows_the_mass_model(store, tmp_path):
    scan, model = bigg.torques(1, store=store), mass_model(bigg.load_config())
    left_Nm = scan["torque_Nm"] - G * model.torque_per_G(scan["carousel_deg"])
    left_Nm -= np.polynomial.Polynomial.fit(scan["time_s"], left_Nm, 1)(scan["time_s"])
    assert np.abs(left_Nm).max() < 2e-6 * G * model.gamma
    assert set(scan["position"]) == {"other"}
    with pytest.raises(InputError, match="neither extremum"):
        bigg.analyze(1, store=store)
    bigg.report(1, store=store, out=tmp_path / "scan.html")
    assert "The torque in each dwell" in (tmp_path / "scan.html").read_text("utf-8")


def test_the_latest_run_may_be_a_procedures(store):
    assert len(bigg.torques("latest", store=store, set="analysis.gradients=2")) == 4


def test_abba_gives_G(store):
    assert bigg.analyze(2, store=store).G.value == pytest.approx(G, rel=1e-6, abs=0)


def test_gradients_come_from_another_run_which_an_archive_keeps(store, tmp_path):
    with pytest.raises(InputError, match=r"set analysis\.gradients"):
        bigg.analyze(3, store=store)
    options = {"store": store, "set": "analysis.gradients=2"}
    result = bigg.analyze(3, **options)
    assert result.G.value == pytest.approx(G, rel=1e-6, abs=0)
    assert f"gradients of run {bigg.load_run(2, store=store).uid[:8]}" in {
        x.name for x in result.budget
    }
    bigg.archive(3, out=tmp_path / "bag", **options)
    assert bigg.analyze(tmp_path / "bag", store=tmp_path / "empty").G == result.G


def test_typed_gradients_have_their_own_line(lab):
    run = lab.but(growth=0.0).run(**{"masses.gamma": 600, "analysis.gradients": TYPED})
    result = bigg.analyze(replace(run, bridge=run.bridge[:0]))
    assert result.signals["servo"].value_Nm == pytest.approx(lab.torque_Nm, rel=2e-6, abs=0)
    (line,) = (line for line in result.budget if line.name == "stated gradients")
    # Each of the two pairs gives about half of ΔN.
    assert line.u_relative == pytest.approx(math.hypot(6e-15, 6e-15) / 117e-12, rel=0.05)


def test_incomplete_gradients_are_refused():
    with pytest.raises(InputError, match=r"analysis\.gradients\.k13 is missing"):
        bigg.load_config(settings="analysis.gradients={k12=1e-12}")


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_spans_need_no_settled_pendulum(lab, mode):
    run = lab.run(mode)
    spans = [(start_s, start_s + 170) for start_s in run.dwells["start_s"]] + [("1d", "2d")]
    found = bigg.torques(run, spans=spans)
    assert "gap" in found["excluded"].iloc[-1] and math.isnan(found["torque_Nm"].iloc[-1])
    true_Nm = np.resize([0.5, -0.5], lab.dwells) * lab.torque_Nm + lab.drift * found["time_s"][:-1]
    assert np.ptp(found["torque_Nm"][:-1] - true_Nm) < 2e-6 * lab.torque_Nm


def test_free_spans_without_a_whole_swing_rest_on_the_stated_frequency(lab):
    run = lab.but(dwells=2, drift=0.0).run("cavendish")
    found = bigg.torques(replace(run, dwells=run.dwells[:0]), spans=[(3100, 3160), (4000, 4060)])
    assert -found["torque_Nm"].diff()[1] == pytest.approx(lab.torque_Nm, rel=1e-5, abs=0)
    assert [doubt.code for doubt in found.attrs["doubts"]] == ["no_swing"]


def test_the_uncertainty_follows_the_noise_of_the_data(lab):
    noisy = lab.but(white_Nm=3e-10, dwells=80, dwell_s=600.0, drift=0.0)
    found = bigg.torques(noisy.run("cavendish", **{"noise.torque_walk": 0}))
    errors_Nm = found["torque_Nm"] - np.resize([0.5, -0.5], 80) * lab.torque_Nm
    assert errors_Nm.std() == pytest.approx(found["u_a_Nm"].mean(), rel=0.3, abs=0)
    assert (found["u_Nm"] > found["u_a_Nm"]).all()


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_an_angle_curve_adds_what_its_error_would_do(lab, mode):
    run, reading_rad = lab.but(dwells=4, tick_s=1.0).run(mode), np.linspace(1e-3, 5e-3, 401)
    wrong_rad = 2e-4 * reading_rad + 1e-7 * (1 + np.sin(reading_rad / 1e-4))

    def found(error_rad, u_rad, **more):
        rows = np.column_stack(np.broadcast_arrays(reading_rad, error_rad, u_rad)).tolist()
        curve = {"rows": rows, "correlation_length": 1}  # So all its rows err together.
        return bigg.torques(run, set={"analysis.angle_curve": curve} | more)

    exact, unsure, wrong = found(0.0, 0.0), found(0.0, wrong_rad), found(wrong_rad, 0.0)
    added_Nm = np.sqrt(unsure["u_Nm"] ** 2 - exact["u_Nm"] ** 2)
    moved_Nm = (wrong["torque_Nm"] - exact["torque_Nm"]).abs()
    assert list(added_Nm) == pytest.approx(list(moved_Nm), rel=0.15, abs=0)
    twice = found(0.0, 0.0, **{"budget.angle_nonlinearity.value": 2e-4})
    assert list(twice["torque_Nm"]) == pytest.approx(list(exact["torque_Nm"]), rel=1e-6, abs=0)


def test_a_blind_run_keeps_its_factor(lab, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path))
    runs = [lab.run("cavendish", **{"masses.gamma": 600, "blinding.enabled": x}) for x in (0, 1)]
    shown, blind = map(bigg.torques, runs)
    factor = bigg.analyze(runs[1]).G.value / bigg.analyze(runs[0]).G.value
    assert list(blind["torque_Nm"] / shown["torque_Nm"]) == pytest.approx([factor] * 12, rel=1e-9)
    assert blind.attrs["blinded"]


@pytest.mark.parametrize("spans", [[(5000, 4000)], [(1, 2, 3)], [], [("soon", "later")]])
def test_bad_spans_are_refused(lab, spans):
    with pytest.raises(InputError):
        bigg.torques(lab.but(dwells=1).run("cavendish"), spans=spans)
