import json
from dataclasses import replace

import numpy as np
import pytest

import bigg
from bigg.analysis.diagnostics import thermal_torque_Nm_rtHz
from bigg.core.config import load_config, revise
from bigg.study.simulate import simulate

pytestmark = pytest.mark.xdist_group("identify")
SHORT = {"schedule.dwell": 700, "analysis.estimator": "balance"}


@pytest.fixture(scope="module")
def outside(lab):
    noisy = lab.but(white_Nm=2e-11, walk_Nm=1e-13, angle_noise=5e-8, dwells=60)
    return noisy.run("cavendish")


def codes(found):
    return [doubt.code for doubt in found.doubts]


def test_the_twin_comes_from_the_data_and_not_from_the_truth_that_the_run_recorded():
    truth = {"twin.angle_noise": 6e-7, "twin.torque_walk": 1e-13, "twin.bridge_noise": 2e-17}
    truth |= {
        "twin.q": 2000,
        "twin.k13": -56e-12,
        "twin.frequency_error": 0.01,
        "twin.drift": 5e-14,
    }
    config = load_config(settings=SHORT | truth | {"schedule.swings": 5})
    run = simulate(config, duration="12h", seed=3)
    found = bigg.identify(replace(run, config=revise(run.config, settings={"twin.G": 1e-10})))
    twin = found.config.twin
    assert (twin.angle_noise, twin.torque_walk, twin.bridge_noise, twin.drift) == pytest.approx(
        (6e-7, 1e-13, 2e-17, 5e-14), rel=0.3, abs=0
    )
    assert found.config.pendulum.q == pytest.approx(2000, rel=0.1)
    assert (found.config.pendulum.frequency, twin.k13) == pytest.approx(
        (1.01 * 8.28e-3, -56e-12), rel=3e-4, abs=0
    )
    assert (twin.G, twin.frequency_error, codes(found)) == (6.6743e-11, 0, [])


def test_another_programs_campaign_gets_a_twin_that_scatters_alike(outside, tmp_path):
    found = bigg.identify(outside, out=tmp_path / "twin.toml", plot=tmp_path / "spectra.png")
    written = load_config(tmp_path / "twin.toml")
    own = bigg.analyze(outside).signals["cavendish"]
    foreseen = bigg.forecast(config=written, mode="cavendish", duration="1d")
    assert foreseen.signals["cavendish"].sd_Nm == pytest.approx(own.sd_Nm, rel=0.2, abs=0)
    assert found.scatter["twin_Nm"][0] == pytest.approx(own.sd_Nm, rel=0.3, abs=0)
    assert written == found.config and not found.doubts and "twin_noise" not in codes(foreseen)
    assert len(found.plot().axes[0].lines) == 3 and (tmp_path / "spectra.png").exists()


def test_a_vibration_that_the_twin_lacks_is_named_and_spoils_no_level(outside):
    time_s, angle_rad = outside.ticks["time_s"], outside.ticks["angle_rad"]
    shaken_rad = 1e-7 * np.sin(2 * np.pi * 0.2501 * time_s) + 3e-7 * np.sin(5.1 * time_s)
    found = bigg.identify(
        replace(outside, ticks=outside.ticks.assign(angle_rad=angle_rad + shaken_rad))
    )
    (doubt,) = found.doubts
    assert doubt.code == "twin_spectrum" and "near 25" in doubt.text
    assert found.config.noise.angle == pytest.approx(5e-8 * (0.5 / 0.04) ** 0.5, rel=0.1)


def test_a_servo_campaign_without_swings_gives_its_stated_gradients_to_the_twin(lab):
    noisy = lab.but(growth=0.0, white_Nm=2e-11, angle_noise=5e-8)
    stated = dict(zip(("k12", "k13", "k23"), noisy.gradients, strict=True))
    own = {"masses.gamma": 600, "analysis": {"gradients": stated, "estimator": "balance"}}
    run = noisy.run(**own, servo=load_config().servo.model_dump(include={"kp", "kd", "ki"}))
    found = bigg.identify(replace(run, bridge=run.bridge[:0]))
    assert found.config.twin.k13 == stated["k13"] and "twin_scatter" not in codes(found)


def test_the_twins_own_loop_counts_toward_the_scatter_of_a_mean(lab):
    quiet = lab.but(growth=0.0, drift=0.0, white_Nm=2e-12, angle_noise=2e-8, dwells=30)
    stated = dict(zip(("k12", "k13", "k23"), quiet.gradients, strict=True))
    run = quiet.run(**{"masses.gamma": 600, "analysis.gradients": stated})
    found = bigg.identify(replace(run, bridge=run.bridge[:0]))
    foreseen = bigg.forecast(config=found.config, duration="1d").signals["servo"]
    assert foreseen.sd_Nm == pytest.approx(found.scatter["run_Nm"][0], rel=0.06, abs=0)
    assert "twin_scatter" not in codes(found)


def test_nothing_real_is_opened_for_the_twin(outside):
    real = {"bench": "hardware", "devices.heater.factory": "no_such_lab:Heater"}
    found = bigg.identify(replace(outside, config=revise(outside.config, settings=real)))
    assert (found.config.bench, found.config.devices) == ("twin", {})


def test_a_blind_run_stays_blind_and_a_short_one_is_refused(cli, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", "envelopes")
    shown = bigg.run("cavendish", "3h", seed=1, set=SHORT | {"blinding.enabled": True})
    found = json.loads(cli("identify", "--out", "twin.toml", "--json")[1])
    assert found["blinded"] and load_config("twin.toml").blinding.enabled
    assert found["scatter"][0]["run_Nm"] == shown.signals["cavendish"].sd_Nm
    status, _, error = cli("identify", "--set", "analysis.exclude=[4,8,12]")
    assert status == 2 and "name a longer run" in error


def test_the_thermal_limit_gives_the_pendulum_half_of_kT():
    config = load_config(settings={"pendulum.q": 100})
    ratio = np.linspace(0.5, 1.5, 20001)
    frequency_Hz, stiffness = ratio / config.period_s, 0.07648 * (2 * np.pi * 8.28e-3) ** 2
    response = 1 / (stiffness * np.abs(1 - ratio**2 + 0.01j))
    power = (response * thermal_torque_Nm_rtHz(config, frequency_Hz)) ** 2
    assert stiffness * np.trapezoid(power, frequency_Hz) == pytest.approx(4.047e-21, 0.02, 0)
