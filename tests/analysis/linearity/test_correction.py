"""The analysis with an angle curve, and `bigg linearity`."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg import analyze, linearity, load_config
from bigg.analysis.analyze import analyze as analyze_tables
from bigg.analysis.exchange import write_folder
from bigg.analysis.linearity.curve import ErrorCurve
from bigg.core.config import revise
from bigg.core.errors import InputError
from bigg.study.simulate import simulate

pytestmark = pytest.mark.xdist_group("linearity")

G = 6.6743e-11
WAVES = [{"amplitude": 100e-9, "period": 90e-6, "phase": 1}, {"amplitude": 40e-9, "period": 21e-6}]
TRUTH_RAD = np.linspace(-1e-3, 1e-3, 2001)
ERROR_RAD = 100e-9 * np.sin(TRUTH_RAD / 90e-6 * 2 * np.pi + 1)
ERROR_RAD += 40e-9 * np.sin(TRUTH_RAD / 21e-6 * 2 * np.pi)
QUIET = {"twin.noise": 0, "twin.periodic_errors": WAVES, "schedule.swings": 1}
CASES = {
    "servo mean": ("servo", "2.5h", {}),
    "servo balance": ("servo", "1.5h", {"analysis.estimator": "balance", "schedule.dwell": 440}),
    "cavendish mean": ("cavendish", "2h", {}),
    "cavendish balance": ("cavendish", "2h", {"analysis.estimator": "balance"}),
}


@pytest.fixture(scope="module", params=CASES)
def run(request):
    mode, duration, settings = CASES[request.param]
    return simulate(load_config(settings=QUIET | settings), mode=mode, duration=duration)


@pytest.fixture(scope="module")
def free_run():
    return simulate(load_config(settings=QUIET), mode="cavendish", duration="2h")


def with_curve(run, error_rad=ERROR_RAD, u_rad=0.0, rows=slice(None), **more):
    table = np.column_stack(np.broadcast_arrays(TRUTH_RAD + ERROR_RAD, error_rad, u_rad))[rows]
    settings = {"analysis.angle_curve": {"rows": table.tolist()} | more}
    return analyze(run, revise(run.config, settings=settings))


def curve_line(lines):
    (line,) = (each for each in lines if each.name.startswith("angle curve"))
    return line


def test_the_true_curve_gives_the_true_g_and_its_line_says_by_how_much(run):
    plain, corrected = analyze(run).G.value, with_curve(run)
    assert abs(plain / G - 1) > 1e-6  # Or the next line would pass without a curve.
    assert corrected.G.value / G - 1 == pytest.approx(0, abs=0.7e-6)
    moved = corrected.G.value / plain - 1  # The line gives it to first order.
    assert curve_line(corrected.corrections).relative == pytest.approx(moved, rel=0.15, abs=1e-6)


def test_the_budget_line_is_what_curves_of_that_uncertainty_do_to_g(run):
    """Rows that are means of ten independent numbers have the stated, triangular correlation."""
    rng, stated = np.random.default_rng(0), with_curve(run, u_rad=5e-9, correlation_length=10e-6)
    moved, foreseen = [], []
    for _ in range(9):
        wrong_rad = 5e-9 * np.convolve(rng.standard_normal(2010), np.ones(10), "valid") / 10**0.5
        result = with_curve(run, ERROR_RAD + wrong_rad)
        moved.append(result.G.value / stated.G.value - 1)
        foreseen.append(sum(line.relative for line in result.corrections))
    assert np.std(moved) == pytest.approx(curve_line(stated.budget).u_relative, rel=0.45)
    assert np.std(np.subtract(moved, foreseen)) < 0.15 * np.std(moved)


def test_borrowed_gradients_bring_the_curves_uncertainty_with_them():
    own = simulate(load_config(settings=QUIET), mode="servo", duration="2.5h")
    config = revise(own.config, settings={"analysis.gradients": "lender"})
    borrowing = replace(own, config=config, bridge=own.bridge[:0], lender=own)
    stated = {"u_rad": 5e-9, "correlation_length": 10e-6}
    rows = np.column_stack([TRUTH_RAD + ERROR_RAD, ERROR_RAD, np.full(2001, 5e-9)]).tolist()
    curve = {"rows": rows, "correlation_length": 10e-6}
    found = analyze_tables(borrowing, revise(config, settings={"analysis.angle_curve": curve}))
    expected = curve_line(with_curve(own, **stated).budget).u_relative
    assert curve_line(found.budget).u_relative == pytest.approx(expected, rel=0.01)


def test_the_uncertainty_of_a_sum_is_that_of_the_covariance_matrix():
    rng = np.random.default_rng(1)
    x, u, weights = np.sort(rng.random(50)), rng.random(50), rng.standard_normal(50)
    covariance = np.outer(u, u) * np.maximum(1 - np.abs(np.subtract.outer(x, x)) / 0.1, 0)
    found = ErrorCurve(x, 0 * x, u, 0.1).u_of(weights)
    assert found == pytest.approx(np.sqrt(weights @ covariance @ weights))


def test_an_unstated_correlation_is_the_worst_and_is_warned_of(free_run):
    result = with_curve(free_run, u_rad=3e-9)
    # One end of the deflection may be too high by u, and the other too low.
    # The swings about the two overlap a little, and there the error cancels.
    assert 0.8 < curve_line(result.budget).u_relative / (2 * 3e-9 / 150.6e-6) <= 1
    assert any("correlation_length" in each for each in result.warnings)


def test_a_curve_that_does_not_cover_the_angles_says_so_and_counts_it(free_run):
    result = with_curve(free_run, rows=slice(900, 1100))
    assert any("covers" in each for each in result.warnings)
    assert abs(result.G.value / G - 1) < 3 * curve_line(result.budget).u_relative


def test_a_certificate_may_hold_the_curve(free_run):
    rows = np.column_stack([TRUTH_RAD + ERROR_RAD, ERROR_RAD, 0 * ERROR_RAD + 1e-9]).tolist()
    certificate = {"id": "A-3", "of": "angle_curve", "date": "2020-01-01", "curve": rows}
    settings = {"certificates": [certificate | {"correlation_length": 1e-5}]}
    result = analyze(free_run, revise(free_run.config, settings=settings))
    assert result.G.value == with_curve(free_run).G.value
    assert "A-3" in curve_line(result.budget).source


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[0, 0, 0]], "at least two"),
        ([[0, 0, 0], [0, 1e-9, 0], [1e-4, 0, 0]], "two different rows"),
        ([[0, 0, 0], [1e-4, 20, 1]], "check the units"),
    ],
)
def test_a_senseless_curve_is_refused(free_run, rows, message):
    with pytest.raises(InputError, match=message):
        analyze(free_run, revise(free_run.config, settings={"analysis.angle_curve.rows": rows}))


def test_a_file_is_found_beside_its_configuration_in_any_order_and_unit(cli, tmp_path, free_run):
    write_folder(free_run, tmp_path / "data")
    (tmp_path / "lab").mkdir()
    table = {"Error (nrad)": 1e9 * ERROR_RAD, "Reading (mrad)": 1e3 * (TRUTH_RAD + ERROR_RAD)}
    pd.DataFrame(table | {"u_rad": 0}).iloc[::-1].to_csv(tmp_path / "lab/curve.csv", index=False)
    (tmp_path / "lab/lab.toml").write_text('[analysis.angle_curve]\nfile = "curve.csv"\n')
    shown = json.loads(cli("analyze", "data", "--config", "lab/lab.toml", "--json")[1])
    assert shown["G"]["value"] == pytest.approx(with_curve(free_run).G.value, rel=1e-9, abs=0)
    status, _, error = cli("analyze", "data", "--set", "analysis.angle_curve.file=curve.csv")
    assert (status, "curve.csv" in error) == (2, True)


def test_the_command_takes_a_record_in_any_unit(cli, tmp_path, swing):
    time_s, true_rad, _ = swing(1, step_s=0.5, noise=0)
    read_arcsec = np.degrees(true_rad + 50e-9 * np.cos(true_rad / 4e-6)) * 3600
    record = pd.DataFrame({"t (min)": time_s / 60, "angle (arcsec)": read_arcsec})
    record.to_csv("swing.csv", index=False)
    status, shown, _ = cli("linearity", "swing.csv", "--out", "curve.csv")
    assert (status, "correlation_length = " in shown) == (0, True)
    curve = pd.read_csv("curve.csv")
    assert list(curve) == ["reading_rad", "error_rad", "u_rad"]
    assert (curve["error_rad"] - 50e-9 * np.cos(curve["reading_rad"] / 4e-6)).std() < 3e-9

    assert cli("linearity", "swing.csv", "--out", "swing.csv")[0] == 2
    found = linearity("swing.csv", out="curve.csv")  # Its own earlier curve is replaced.
    assert found.table.to_numpy() == pytest.approx(curve.to_numpy(), rel=1e-9)
    assert len(found.plot().axes[0].lines[0].get_xdata()) == len(curve) and len(repr(found)) < 1000
    curve.to_csv("theirs.csv")
    with pytest.raises(InputError, match="--force"):
        linearity("swing.csv", out="theirs.csv")
    record.set_axis(["t (min)", "spot (mm)"], axis=1).to_csv("spot.csv", index=False)
    status, _, error = cli("linearity", "spot.csv")
    assert (status, "readout.scale" in error) == (2, True)
    lever = f"readout.screen_distance={1e-3 / 2 / np.radians(1 / 3600)}"  # 1 mm is 1″.
    assert cli("linearity", "spot.csv", "--set", lever, "--out", "lever.csv")[0] == 0
    assert pd.read_csv("lever.csv").to_numpy() == pytest.approx(curve.to_numpy(), abs=1e-10)

    pd.DataFrame({"time_s": time_s, "angle": true_rad}).to_csv("bare.csv", index=False)
    shown = json.loads(cli("linearity", "bare.csv", "--json")[1])
    assert [doubt["code"] for doubt in shown["doubts"]] == ["angle_unit"]
    assert shown == linearity("bare.csv").to_json()
    pd.DataFrame({"time_s": time_s, "angle": np.degrees(true_rad)}).to_csv("deg.csv", index=False)
    with pytest.raises(InputError, match="no unit"):  # As radians, its curve would spoil G.
        linearity("deg.csv")


def test_no_campaign_begins_with_a_curve_that_cannot_be_read(cli):
    for command in ("run", "audit"):
        status, _, error = cli(command, "--set", "analysis.angle_curve.file=gone.csv")
        assert (status, "gone.csv" in error) == (2, True)
    with pytest.raises(InputError, match=r"gone\.csv"):
        simulate(load_config(settings={"analysis.angle_curve.file": "gone.csv"}), duration="7h")


def test_a_stored_campaign_corrects_itself_by_its_own_swings(cli, tmp_path):
    settings = [f"--set={key}={json.dumps(x).replace(':', '=')}" for key, x in QUIET.items()]
    brief = (
        "--set=schedule.swings=2",
        "--set=schedule.dwell=900",
        "--set=analysis.estimator=balance",
    )
    assert cli("run", "--mode", "both", "--duration", "3h", *settings, *brief)[0] == 0
    shown = json.loads(cli("linearity", "latest", "--out", "curve.csv", "--json")[1])
    assert (shown["swings"], shown["warnings"]) == (12, [])

    def errors(*more):
        methods = json.loads(cli("analyze", "latest", "--json", *more)[1])
        return [methods[mode]["G"]["value"] / G - 1 for mode in ("servo", "cavendish")]

    servo, cavendish = errors()
    assert abs(servo + cavendish) > 100e-6
    # What is left is the slope over the swings: an error of scale, opposite in the two.
    servo, cavendish = errors("--set", "analysis.angle_curve.file=curve.csv")
    assert abs(servo + cavendish) < 3e-6
    assert abs(servo) < 20e-6

    cli("export", "latest", "--out", "ticks")
    status, _, error = cli("linearity", "ticks")
    assert (status, "--frames" in error) == (2, True)
    cli("export", "latest", "--out", "frames", "--frames")
    exported = json.loads(cli("linearity", "frames", "--json")[1])
    assert exported["rms_error"] == pytest.approx(shown["rms_error"])


def test_a_nonlinearity_stated_beside_a_curve_is_corrected_once_and_covered(free_run):
    stated = revise(free_run.config, settings={"budget.angle_nonlinearity.value": 200e-6})
    once, twice = with_curve(free_run), with_curve(replace(free_run, config=stated))
    assert twice.G.value / once.G.value - 1 == pytest.approx(0, abs=0.1e-6)
    assert np.sqrt(twice.G.u**2 - once.G.u**2) / G == pytest.approx(200e-6, rel=0.01)
