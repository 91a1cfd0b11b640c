"""Each effect of the twin moves G by its known size, and its correction takes that back."""

import math

import numpy as np
import pytest

from bigg import analyze
from bigg.core.config import load_config, revise
from bigg.study.hidden_errors import draw_hidden_errors

TORQUE_NM = 6.6743e-11 * 467.045
STRAY_PPM = 3e-12 / TORQUE_NM * 1e6

# The twin's keys, the correction's, and the shift of G in servo and Cavendish mode, in ppm.
CORRECTIONS = {
    "air_buoyancy": ({"air_density": 1.2}, {}, [-1.2e6 / 8900] * 2),
    "air_index": ({"air_refractivity": 270e-6}, {}, [270, -270]),
    # The torque goes as Rt^4.44 Rs^−5.25, and I as Rt². The cylinders themselves do not expand.
    "thermal_expansion": (
        {"temperatures": [294.15, 295.15, 290], "expansions": [23e-6, 23e-6, 0]},
        {"cylinders": 0},
        [23 * (4.44 - 2 * 5.25), 23 * (4.44 - 2 * 5.25 - 2 * 0.977)],
    ),
    "anelasticity": (
        {"strip_loss": 4e-5},
        {"loss": 4e-5},
        [0, 2 / math.pi * 40 * math.log(8.28e-3 * 2400)],
    ),
    "disc": ({"disc_share": 1040e-6}, {}, [1040, 1040]),
    "density_gradients": (
        {"density_gradient": 1e-4, "density_direction": 30},
        {"cosine": 1e-4 * math.sqrt(3) / 2, "sine": 0.5e-4},
        [100 * math.cos(math.radians(70 - 30))] * 2,
    ),
    "background": ({"background_torque": 3e-12}, {"torque": 3e-12}, [STRAY_PPM] * 2),
    "pressure": (
        {"pressure": 2e-4, "pressure_torque": 1.5e-8},
        {"coefficient": 1.5e-8},
        [STRAY_PPM] * 2,
    ),
}

# The twin's key and error, the budget's input, and the shifts.
CALIBRATIONS = [
    ("voltmeter_gain_errors", [1e-4, 1e-4], ["voltmeter1", "voltmeter2"], [200, 0]),
    ("voltmeter_gain_errors", [0, 1e-4], ["voltmeter2"], [102.8, 0]),
    ("bridge_gain_error", 1e-4, ["bridge"], [100, 0]),
    ("clock_error", 1e-4, ["timing"], [0, -200]),
    ("inertia_error", 1e-4, ["inertia"], [0, -100]),
    ("stiffness_error", 1e-4, ["anelasticity"], [0, -100]),
    ("gamma_error", 1e-4, ["mass_integration"], [100, 100]),
    ("pitch_errors", [1e-4, 0], ["source_pitch"], [-525, -525]),
]


@pytest.mark.parametrize("name", CORRECTIONS)
def test_an_effect_and_its_correction(quiet, errors_ppm, name):
    effect, inputs, shifts_ppm = CORRECTIONS[name]
    run = quiet({f"twin.{key}": x for key, x in effect.items()} | {"masses.turn": 70})
    assert errors_ppm(analyze(run)) == pytest.approx(shifts_ppm, abs=0.7)

    settings = {f"corrections.{name}.{key}.value": x for key, x in inputs.items()}
    config = revise(run.config, settings=settings | {f"corrections.{name}.enabled": True})
    for estimator in ("mean", "balance"):
        result = analyze(run, config, estimator)
        assert errors_ppm(result) == pytest.approx([0, 0], abs=0.5)
    for method, shift_ppm in zip(result.methods.values(), shifts_ppm, strict=True):
        (line,) = method.corrections
        assert line.name == name.replace("_", " ")
        assert line.relative * 1e6 == pytest.approx(-shift_ppm, abs=1.5)
        assert (line.u_relative > 0) == (shift_ppm != 0)


@pytest.mark.parametrize(("key", "error", "inputs", "shifts_ppm"), CALIBRATIONS)
def test_a_calibration_error_and_its_input(quiet, errors_ppm, key, error, inputs, shifts_ppm):
    run = quiet({f"twin.{key}": error})
    assert errors_ppm(analyze(run)) == pytest.approx(shifts_ppm, abs=0.7, rel=2e-3)
    config = revise(run.config, settings={f"budget.{name}.value": 1e-4 for name in inputs})
    assert errors_ppm(analyze(run, config, "balance")) == pytest.approx([0, 0], abs=0.5)


def test_a_measured_voltmeter_calibration_applies_to_data_already_taken(quiet, errors_ppm):
    run = quiet({"twin.voltmeter_gain_errors": [2e-4, -1e-4]})
    nominal = math.hypot(1, 1 / 36)
    factors = {
        "voltmeter1.calibration": nominal / 1.0002,
        "voltmeter2.calibration": nominal / 0.9999,
    }
    assert errors_ppm(analyze(run, revise(run.config, settings=factors)))[0] == pytest.approx(
        0, abs=0.5
    )


@pytest.mark.parametrize("estimator", ["mean", "balance"])
def test_a_campaign_without_sources_measures_the_background(quiet, errors_ppm, estimator):
    stray = {"twin.background_torque": 3e-12}
    empty = quiet(stray | {"masses.sources_removed": True})
    alone = analyze(empty, estimator=estimator)
    assert alone.G is None
    for method in alone.methods.values():
        assert method.torque_difference.value * 1e12 == pytest.approx(3, abs=0.01)
    together = analyze([quiet(stray), empty], estimator=estimator)
    assert errors_ppm(together) == pytest.approx([0, 0], abs=0.5)
    assert any(line.name == "background torque statistics" for line in together.budget)


def test_a_background_without_a_swing_is_doubted_unless_others_confirm_its_frequency(lab):
    def codes(**settings):
        still = lab.but(torque_Nm=0.0, drift=0.0, angle_noise=1e-8, dwells=6, seed=1)
        empty = still.run("cavendish", masses__sources_removed=True, **settings)
        empty.ticks["angle_rad"] += 1e-8 * (-1) ** ((empty.ticks["time_s"] - 3000) // 900)
        assert "no_swing" in {doubt.code for doubt in analyze(empty).doubts}
        result = analyze([lab.but(dwells=6).run("cavendish", masses__gamma=600), empty])
        return {doubt.code for doubt in result.doubts}

    assert "no_swing" not in codes()
    assert "no_swing" in codes(pendulum__frequency=0.011)


@pytest.mark.parametrize("has_geometry", [False, True])
def test_hidden_errors_move_g_as_the_budget_says(quiet, errors_ppm, nist_file, has_geometry):
    """Told the very errors that were drawn, the budget's equations must find the truth."""
    file = nist_file if has_geometry else None
    names = ("air_buoyancy", "air_index", "anelasticity", "disc", "background", "pressure")
    enabled = {f"corrections.{name}.enabled": True for name in (*names, "thermal_expansion")}
    config = load_config(file, enabled)

    class TwoSigma:
        def normal(self, value, u):
            return value + 2 * u

    run = quiet(enabled | draw_hidden_errors(config, TwoSigma()), file=file)
    assert np.abs(errors_ppm(analyze(run))).min() > 10
    told = {
        f"{table}.{key}.value": entry.value + 2 * entry.u
        for table, section in [
            ("budget", config.budget),
            *((f"corrections.{name}", each) for name, each in config.corrections),
        ]
        for key, entry in section
        if hasattr(entry, "u")
    }
    result = analyze(run, revise(run.config, settings=told), "balance")
    assert errors_ppm(result) == pytest.approx([0, 0], abs=1)
