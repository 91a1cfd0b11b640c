from dataclasses import replace

import numpy as np
import pytest

from bigg import analyze
from bigg.core.config import load_config, revise
from bigg.study.simulate import simulate

pytestmark = pytest.mark.xdist_group("modes")
ESTIMATORS = pytest.mark.parametrize("estimator", ["mean", "balance"])


@pytest.fixture(scope="module")
def free():
    return simulate(load_config(settings={"twin.noise": 0}), mode="cavendish", duration="6h")


@pytest.fixture(scope="module")
def both(quiet):
    return quiet({"twin.noise": 1, "schedule.swings": 3}, duration="12h", seed=5)


@ESTIMATORS
def test_cavendish_mode_gives_the_truth(free, errors_ppm, estimator):
    result = analyze(free, estimator=estimator)
    assert errors_ppm(result) == pytest.approx([0], abs=0.1)
    assert (result.mode, result.gradients, len(free.bridge)) == ("cavendish", {}, 0)
    assert result.signals["cavendish"].frequency_Hz.value == pytest.approx(8.28e-3, rel=1e-8)


def test_the_moves_keep_the_free_swing_at_its_wanted_size(free):
    for dwell in free.dwells[2:].itertuples():  # It began at 240 µrad.
        ticks = free.ticks[free.ticks["time_s"].between(dwell.start_s + 1, dwell.end_s - 1)]
        assert np.ptp(ticks["angle_rad"]) / 2 == pytest.approx(60e-6, rel=0.15)


@ESTIMATORS
def test_an_angle_scale_error_moves_the_two_modes_oppositely(quiet, errors_ppm, estimator):
    servo, cavendish = errors_ppm(
        analyze(quiet({"twin.angle_gain_error": 1e-3}), estimator=estimator)
    )
    assert (servo, cavendish) == pytest.approx((-999, 1000), abs=0.5)
    assert abs(servo + cavendish) / 2 < 1


@ESTIMATORS
def test_neither_mode_relies_on_the_configured_frequency(quiet, errors_ppm, estimator):
    result = analyze(quiet({"twin.frequency_error": 0.01}), estimator=estimator)
    assert errors_ppm(result) == pytest.approx([0, 0], abs=0.5)


def test_both_modes_are_interleaved_between_the_gradient_blocks(quiet, errors_ppm):
    run = quiet({"schedule.gradient_interval": "3h"}, duration="6.5h")
    modes = run.dwells["mode"]
    assert modes[modes != modes.shift()].tolist() == ["servo", "cavendish"] * 2
    assert errors_ppm(analyze(run)) == pytest.approx([0, 0], abs=0.5)


@ESTIMATORS
def test_both_reports_each_method_their_difference_and_their_combination(both, estimator):
    shown = analyze(both, estimator=estimator).to_json()
    servo, free, mean = shown["servo"]["G"], shown["cavendish"]["G"], shown["G"]
    for G in (servo, free, mean):
        assert abs(G["value"] - 6.6743e-11) < 3 * G["u_a"] < 3 * G["u"]
    assert shown["difference"]["value"] == servo["value"] - free["value"]
    assert min(servo["value"], free["value"]) < mean["value"] < max(servo["value"], free["value"])
    assert mean["u"] < min(servo["u"], free["u"])
    for mode in ("servo", "cavendish"):
        assert 1e-12 < shown[mode]["torque_difference"]["sd"] < 5e-12
    assert shown["exclusions"] == []


@ESTIMATORS
def test_the_result_does_not_change_with_the_recorded_truth(both, estimator):
    twin = both.config.twin.model_dump()
    changes = {
        f"twin.{key}": np.add(np.multiply(value, 1.01), 0 if np.all(value) else 1e-5).tolist()
        for key, value in twin.items()
        if isinstance(value, float) or (value and isinstance(value, tuple))
    }
    other = revise(both.config, settings=changes)
    assert all(getattr(other.twin, key[5:]) != twin[key[5:]] for key in changes)
    assert len(changes) > 40
    altered = replace(both, config=other, metadata=both.metadata | {"config": other.recorded()})
    assert (
        analyze(altered, estimator=estimator).to_json()
        == analyze(both, estimator=estimator).to_json()
    )


def test_campaigns_combine_with_their_systematic_errors_shared(both, quiet):
    other = quiet({"twin.noise": 1}, mode="cavendish", duration="8h", seed=6)
    result = analyze([both, other])
    shown, lines = result.to_json(), {line.name: line.u_relative for line in result.budget}
    assert (shown["dof"], len(shown["campaigns"])) == (2, 2)
    assert shown["p_value"] > 0.01
    assert result.G.u_a < min(each.G.u_a for each in result.campaigns)
    assert lines["mass integration"] == pytest.approx(16.2e-6, rel=1e-3)


def test_a_geometry_sets_the_carousels_angles_and_the_twins_torque(quiet, errors_ppm, nist_file):
    run = quiet(file=nist_file)
    assert sorted(set(run.dwells["carousel_deg"])) == pytest.approx([-18.785, 18.785], abs=1e-3)
    result = analyze(run)
    assert errors_ppm(result) == pytest.approx([0, 0], abs=0.5)
    torque_Nm = result.methods["cavendish"].torque_difference.value
    assert torque_Nm * 1e9 == pytest.approx(2 * 15.583 * (1 + 1040e-6), abs=1e-3)


def test_an_earthquake_and_a_lost_beam_cost_dwells_but_not_the_result(quiet, errors_ppm):
    faults = [
        {"kind": "earthquake", "at": 4000, "duration": 30, "size": 100e-6},
        {"kind": "lost_beam", "at": 9500, "duration": 4},
        {"kind": "earthquake", "at": 21000, "duration": 30, "size": 100e-6},
    ]
    result = analyze(quiet({"twin.faults": faults}, duration="8h"), estimator="balance")
    assert errors_ppm(result) == pytest.approx([0, 0], abs=1)
    (warning,) = result.warnings
    assert warning.startswith("The log holds 3 faults (pendulum: 2, autocollimator: 1)")


@ESTIMATORS
def test_a_low_q_biases_neither_mode(quiet, errors_ppm, estimator):
    run = quiet({"pendulum.q": 100})  # The period is 12 ppm longer; a swing decays 78 ppm in 0.3 s.
    assert errors_ppm(analyze(run, estimator=estimator)) == pytest.approx([0, 0], abs=1)


def test_a_gradient_block_out_of_line_is_a_warning(quiet):
    run = quiet({"schedule.gradient_interval": "2h"}, mode="servo", duration="4.4h")
    assert analyze(run).warnings == ()
    run.bridge.loc[run.bridge["time_s"].between(3600, 3 * 3600), "capacitance_F"] *= 1 + 1e-4
    result = analyze(run)
    (warning,) = result.warnings
    assert "blocks scatter by 82 ppm" in warning
    assert result.G.u_a > 30e-6 * result.G.value  # The false block moves G by 50 ppm.
