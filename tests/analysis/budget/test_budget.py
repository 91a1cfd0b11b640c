import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg.analysis.analyze import analyze
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.run_data import clock_rate
from bigg.core.config import load_config, revise
from bigg.core.config.load import validate
from bigg.core.errors import InputError

TORQUE_NM = 31.172e-9


def ppm(result):
    return {line.name: line.u_relative * 1e6 for line in result.budget}


def shifts_ppm(result):
    return {line.name: line.relative * 1e6 for line in result.corrections}


def test_the_default_budget_follows_nist_and_adds_in_quadrature(campaign):
    result = analyze(campaign(servo=TORQUE_NM, cavendish=TORQUE_NM))
    servo, free = (ppm(each) for each in result.methods.values())
    assert math.hypot(servo["voltmeter1"], servo["voltmeter2"]) == pytest.approx(6.0, abs=0.05)
    assert (servo["bridge"], servo["mass integration"]) == pytest.approx((6.0, 16.2))
    assert math.hypot(free["angle scale"], free["angle nonlinearity"]) == pytest.approx(
        14.2, abs=0.05
    )
    assert (free["timing"], free["anelasticity"]) == pytest.approx((0.5, 0.7))
    assert not {"bridge", "voltmeter1"} & free.keys()
    assert not {"inertia", "timing", "anelasticity"} & servo.keys()
    for each in (result, *result.methods.values()):
        assert math.hypot(*ppm(each).values()) == pytest.approx(each.G.u / each.G.value * 1e6)
        assert each.G.u_a / each.G.value * 1e6 == pytest.approx(ppm(each)["torque statistics"])
        assert all(line.placeholder != line.statistical for line in each.budget)
        assert each.corrections == ()


def test_an_input_may_be_given_in_part_and_then_is_no_placeholder():
    config = load_config(settings=["budget.bridge.u=2e-6"])
    assert config.recorded()["budget"]["bridge"] == {"value": 0, "u": 2e-6, "source": "not stated"}
    recorded = validate(load_config().recorded())
    assert recorded.budget == load_config().budget
    assert revise(recorded, settings=["budget.bridge.u=2e-6"]).budget == config.budget
    with pytest.raises(InputError, match=r"budget\.bridge\.u cannot be 6"):
        load_config(settings=["budget.bridge.u=6"])


@pytest.mark.parametrize(
    ("bench", "calibrations", "expected"),
    [
        ("hardware", {}, 540),
        ("hardware", {"voltmeter1.calibration": 1.0004}, 270 * 1.1),
        ("hardware", {"voltmeter1.calibration": 1.0004, "voltmeter2.calibration": 1.0004}, 0),
        ("twin", {}, 0),
        ("outside", {}, 0),
    ],
)
def test_only_an_uncalibrated_real_voltmeter_carries_the_bandwidth(
    campaign, bench, calibrations, expected
):
    constants = {"masses.gamma": 467, "pendulum.inertia": 0.076, "bridge.integration_time": 1}
    result = analyze(campaign(constants | calibrations, bench=bench))
    assert ppm(result).get("voltmeter bandwidth", 0) == pytest.approx(expected)
    assert any("bandwidth" in warning for warning in result.warnings) == bool(expected)
    assert result.simulated == (bench == "twin")


def test_with_the_discs_inertia_the_test_masses_nearly_cancel_in_cavendish_mode(
    campaign, nist_file
):
    settings = {"budget.test_mass.u": 100e-6, "budget.test_pitch.u": 100e-6}
    run = campaign(settings, file=nist_file, servo=TORQUE_NM, cavendish=TORQUE_NM)
    servo, free = (ppm(each) for each in analyze(run).methods.values())
    assert (servo["test mass"], free["test mass"]) == pytest.approx(
        (100, 100 * 7.45 / 75.49), rel=1e-3
    )
    assert servo["test pitch"] - free["test pitch"] == pytest.approx(
        200 * 66.283 / 75.485, rel=1e-3
    )
    assert free["disc inertia"] == pytest.approx(19.8, abs=0.1)
    assert "inertia" not in free


def test_delay_and_frequency_enter_through_the_signals_sensitivities(campaign):
    run = campaign({"budget.drive_delay.u": 0.02, "budget.frequency.u": 1e-3})
    signal = run.metadata["signals"]["servo"]
    parts = {"electric_Nm": 0.99 * TORQUE_NM, "spring_Nm": 0.01 * TORQUE_NM}
    run.metadata["signals"]["servo"] = replace(signal, per_delay_Nm_s=1e-4 * TORQUE_NM, **parts)
    lines = ppm(analyze(run))
    assert (lines["drive delay"], lines["frequency"]) == pytest.approx((2, 20))


def test_corrections_have_their_calculated_sizes_and_multiply_to_the_whole(campaign):
    names = ("air_buoyancy", "air_index", "anelasticity", "disc", "thermal_expansion", "pressure")
    settings = {f"corrections.{name}.enabled": True for name in names}
    settings |= {
        "corrections.anelasticity.loss.value": 1 / 25000,
        "corrections.thermal_expansion.cylinders.value": 0,
        "corrections.pressure.coefficient.value": 2e-9,
        "budget.bridge.value": 30e-6,
    }
    environment = {"time_s": [0, 2e4], "disc_K": 293.15, "carousel_K": 294.15, "pressure_Pa": 1e-3}
    run = campaign(settings, environment=environment, servo=TORQUE_NM, cavendish=TORQUE_NM)
    servo, free = analyze(run).methods.values()
    common = {"air buoyancy": 135, "disc": -1039, "thermal expansion": 121, "pressure": -64}
    expected = {"air index": -270, "anelasticity": 0, "bridge": -30}
    assert shifts_ppm(servo) == pytest.approx(common | expected, abs=0.5)
    expected = {"air index": 270, "anelasticity": -86.5}
    assert shifts_ppm(free) == pytest.approx(common | expected, abs=0.5)
    for each in (servo, free):
        factor = math.prod(1 + line.relative for line in each.corrections)
        assert each.G.value * 467.045 / TORQUE_NM == pytest.approx(factor, abs=1e-12)
    air = next(line for line in servo.corrections if line.name == "air index")
    assert air.u_relative == pytest.approx(3e-6, rel=1e-3)


@pytest.mark.parametrize(("own", "expected_ppm"), [({}, 16), ({"u": 1e-12, "source": "us"}, 3.2)])
def test_the_placeholder_of_the_pressure_is_a_share_of_any_signal(campaign, own, expected_ppm):
    pressure = {"enabled": True, "coefficient": own}
    settings = {"masses.gamma": 4.67045, "corrections.pressure": pressure}
    environment = {"time_s": [0, 2e4], "pressure_Pa": 1e-3}
    result = analyze(campaign(settings, environment=environment, servo=TORQUE_NM / 100))
    (line,) = (line for line in result.corrections if line.name == "pressure")
    assert line.u_relative * 1e6 == pytest.approx(expected_ppm, rel=0.01)


def test_a_correction_without_its_readings_is_refused(campaign):
    with pytest.raises(InputError, match="needs pressure_Pa"):
        analyze(campaign({"corrections.pressure.enabled": True}))
    celsius = {"time_s": [0, 2e4], "disc_K": 20.0, "carousel_K": 20.0}
    with pytest.raises(InputError, match="kelvin"):
        analyze(campaign({"corrections.thermal_expansion.enabled": True}, environment=celsius))


def test_a_background_campaign_gives_no_g_and_is_subtracted_from_others(campaign):
    empty = campaign({"masses.sources_removed": True}, servo=2e-12, u=1e-13)
    alone = analyze(empty)
    assert alone.to_json()["G"] is None
    assert alone.torque_difference.value * 1e12 == pytest.approx(2)
    configured = {
        "corrections.background.enabled": True,
        "corrections.background.torque.value": 9e-12,
    }
    result = analyze([campaign(configured, servo=TORQUE_NM + 2e-12), empty])
    assert result.torque_difference.value / TORQUE_NM == pytest.approx(1, abs=1e-12)
    assert ppm(result)["background torque statistics"] == pytest.approx(1e-13 / TORQUE_NM * 1e6)


def test_gamma_is_taken_at_the_angles_where_the_carousel_stood(campaign, nist_file):
    run = campaign(file=nist_file)
    off_deg = mass_model(run.config).angle_ccw_deg + 0.1
    run.dwells["carousel_deg"] = off_deg * np.array([1, -1, 1, -1, 1])
    assert shifts_ppm(analyze(run))["carousel angles"] == pytest.approx(27, abs=1)


def clock_record(rate):
    time_s = np.arange(0, 86400, 30.0)
    jitter_s = np.random.default_rng(1).normal(0, 1e-3, time_s.size)
    return pd.DataFrame({"time_s": time_s, "utc_s": 1.8e9 + time_s * (1 + rate) + jitter_s})


def test_the_clock_rate_survives_steps_restarts_and_missing_readings():
    record = clock_record(40e-6)
    record.loc[500:, "utc_s"] += 3600
    record.loc[1200:, "utc_s"] -= 0.2
    record.loc[2000:, ["time_s", "utc_s"]] += 50000  # A restart: UTC itself bridges the gap.
    record.loc[77, "utc_s"] = np.nan
    found = clock_rate(record)
    assert found.rate == pytest.approx(40e-6, abs=found.u)
    assert found.u < 0.3e-6
    assert found.steps == 2
    assert clock_rate(record[:2]) is None
    assert clock_rate(clock_record(0.5)) is None


def test_a_slow_host_clock_lowers_only_the_cavendish_result(campaign):
    run = campaign(environment=clock_record(40e-6), servo=TORQUE_NM, cavendish=TORQUE_NM)
    servo, free = analyze(run).methods.values()
    assert shifts_ppm(servo) == {}
    assert shifts_ppm(free) == pytest.approx({"host clock": -80}, abs=0.05)
