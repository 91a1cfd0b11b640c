"""Certificates are chosen by a run's date and settings, and errors are shared by their ids."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from bigg import analyze, load_config
from bigg.analysis.budget.certificates import calibrations_for, calibrations_of, first_uses
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError

MARCH = {"id": "B-17", "of": "bridge", "date": "2026-03-01", "value": 100e-6, "u": 2e-6}
MAY = {"id": "B-18", "of": "bridge", "date": "2026-05-20", "value": 180e-6, "u": 4e-6}


@pytest.fixture
def on(campaign):
    """Return a maker of campaigns of two hours, whose middle is the start of a given day."""

    def make(day, *certificates, settings=None):
        middle_s = datetime.fromisoformat(day).replace(tzinfo=UTC).timestamp()
        environment = {"time_s": [0, 7200], "utc_s": [middle_s - 3600, middle_s + 3600]}
        given = {"certificates": list(certificates), **(settings or {})}
        return campaign(given, environment=environment)

    return make


def ppm_lower(run, campaign):
    return (analyze(campaign()).G.value / analyze(run).G.value - 1) * 1e6


def sizes_ppm(result):
    return {line.name: line.u_relative * 1e6 for line in result.budget}


def test_a_certificate_replaces_its_key_of_the_budget(on, campaign):
    run = on("2026-04-01", MARCH)
    result = analyze(run)
    (line,) = [each for each in result.budget if each.name == "bridge"]
    assert ppm_lower(run, campaign) == pytest.approx(100)
    assert (line.id, line.u, line.placeholder) == ("B-17", 2e-6, False)
    assert result.warnings == ()
    assert result.to_json()["certificates"] == [
        {"id": "B-17", "of": "bridge", "weight": 1.0, "value": 100e-6, "u": 2e-6}
    ]


def test_the_drift_between_two_is_interpolated_and_each_keeps_its_line(on, campaign):
    run = on("2026-03-21", MAY, MARCH)  # A quarter of the way.
    assert ppm_lower(run, campaign) == pytest.approx(120)
    sizes = sizes_ppm(analyze(run))
    assert (sizes["bridge (B-17)"], sizes["bridge (B-18)"]) == pytest.approx((1.5, 1), rel=1e-3)
    assert ppm_lower(on("2026-06-01", MARCH, MAY), campaign) == pytest.approx(180)


def test_the_drift_before_an_adjustment_ends_at_the_value_as_found(on, campaign):
    adjusted = MAY | {"value": 0.0, "as_found": 140e-6}
    assert ppm_lower(on("2026-03-21", MARCH, adjusted), campaign) == pytest.approx(110)
    assert ppm_lower(on("2026-06-01", MARCH, adjusted), campaign) == pytest.approx(0, abs=1e-9)
    assert "adjusted during" in analyze(on("2026-05-20", MARCH, adjusted)).warnings[0]


@pytest.mark.parametrize(
    ("day", "change", "words", "ppm"),
    [
        ("2026-04-02", {"valid_until": "2026-03-31"}, "B-17 expired on 2026-03-31", 100),
        ("2026-02-01", {}, "B-17 dates from 2026-03-01, after the run", 100),
        (
            "2026-04-01",
            {"conditions": {"actuator": {"frequency": 1592}}},
            "B-17 does not apply, and is not used: it holds for actuator.frequency = 1592, "
            "but the run has 1000",
            0,
        ),
    ],
)
def test_a_certificate_that_may_not_hold_is_named(on, campaign, day, change, words, ppm):
    run = on(day, MARCH | change)
    (warning,) = analyze(run).warnings
    assert words in warning
    assert ppm_lower(run, campaign) == pytest.approx(ppm, abs=1e-6)


def test_the_drift_since_the_last_certificate_expired_is_covered(on):
    def misfit(day, *certificates):
        run = on(day, *certificates)
        return calibrations_of(run, run.config).misfits["bridge"]

    march, may = MARCH | {"valid_until": "2026-03-10"}, MAY | {"valid_until": "2026-05-29"}
    assert misfit("2026-03-05", march) == misfit("2026-04-10", march, may) == 0
    assert misfit("2026-04-10", march) == pytest.approx(3 * 2e-6, rel=0.01)  # Three validities.
    assert misfit("2026-06-29", march, may) == pytest.approx(30e-6, rel=0.01)  # 1 ppm a day.


def test_a_certificate_holds_through_its_last_day(on):
    assert not analyze(on("2026-03-31T22:00", MARCH | {"valid_until": "2026-03-31"})).warnings


def test_of_two_for_different_conditions_the_fitting_one_is_used_in_silence(on, campaign):
    fitting = MARCH | {"conditions": {"actuator.frequency": 1000, "burst.aperture": 100e-6}}
    run = on("2026-06-01", fitting, MAY | {"conditions": {"actuator.frequency": 1592}})
    assert ppm_lower(run, campaign) == pytest.approx(100)
    assert not analyze(run).warnings


def test_data_without_a_date_takes_the_latest_and_says_so(campaign):
    result = analyze(campaign({"certificates": [MARCH, MAY]}))
    assert "no date" in result.warnings[0]
    assert [each["id"] for each in result.to_json()["certificates"]] == ["B-18"]


@pytest.mark.parametrize("of", ["voltmeter1.calibration", "Voltmeter1 calibration", "voltmeter1"])
def test_a_voltmeters_factor_goes_into_the_voltages_and_its_u_into_the_budget(on, of):
    result = analyze(on("2026-04-01", MARCH | {"of": of, "value": 1.0004, "u": 10e-6}))
    assert result.config.voltmeter1.calibration == 1.0004
    assert sizes_ppm(result)["voltmeter1"] == pytest.approx(9)  # Its share of ΔN is 0.9.
    assert not [line for line in result.corrections if line.name == "voltmeter1"]


def test_a_bare_factor_remembers_the_conditions_of_its_first_run(campaign):
    factor = {"voltmeter1.calibration": 1.0004}
    first = first_uses(load_config(settings=factor), iter([]))
    later = campaign(factor | {"actuator.frequency": 1592})
    uses = first_uses(later.config, iter([{"uid": "x"}, {"calibrations": first}]))
    later = replace(later, metadata=later.metadata | {"calibrations": uses})
    (warning,) = calibrations_of(later, later.config).warnings
    assert "actuator.frequency = 1000, but the run has 1592" in warning
    mended = load_config(settings={"voltmeter1.calibration": 1.001})
    assert not calibrations_of(later, mended).warnings


def only(key, **entry):
    """Return a budget in which one input of 100 ppm outweighs all else."""
    return {f"budget.{name}.u": 0 for name, _ in load_config().budget} | {
        f"budget.{key}": {"u": 100e-6, **entry}
    }


@pytest.mark.parametrize(
    ("ids", "stated", "r"),
    [
        ((None, None), 0, 1),
        (("Cu", "Cu"), 0, 1),
        (("Cu", "Al2O3"), 0, 0),
        (("Cu", "Al2O3"), -0.6, -0.6),
    ],
)
def test_errors_are_shared_by_id_or_as_stated(campaign, ids, stated, r):
    correlations = [{"a": "Cu", "b": "Al2O3", "r": stated}] if stated else []
    runs = [
        campaign(only("source_mass", id=id) | {"correlations": correlations}, u=3e-15, servo=ΔN)
        for id, ΔN in zip(ids, [31.172e-9, 31.17200001e-9], strict=True)
    ]
    result = analyze(runs)
    assert result.correlations.matrix[0, 1] == pytest.approx(r, abs=1e-4)
    assert result.G.u / result.G.value == pytest.approx(100e-6 * np.sqrt((1 + r) / 2), rel=1e-4)
    assert np.hypot.reduce([x.u_relative for x in result.budget]) * result.G.value == pytest.approx(
        result.G.u, rel=1e-9, abs=0
    )
    assert ("source mass (Al2O3)" in sizes_ppm(result)) == (r == 0)
    assert not result.warnings


def test_a_stated_correlation_within_one_campaign_and_a_slip_in_its_name(campaign):
    budget = only("bridge") | {"budget.angle_scale.u": 100e-6}  # These pull G opposite ways.
    stated = [{"a": "bridge", "b": "angle scale", "r": 0.5}, {"a": "bridge", "b": "x", "r": 0.1}]
    result = analyze(campaign(budget | {"correlations": stated}))
    assert sizes_ppm(result)["angle scale, bridge"] == pytest.approx(100)
    assert "names 'x'" in result.warnings[0]


def test_certificates_survive_being_printed_and_recorded(tmp_path):
    late = MAY | {"date": "2026-05-20T14:30+02:00", "conditions": {"actuator.frequency": 1000}}
    config = load_config(settings={"certificates": [MARCH | {"id": 17}, late]})
    (tmp_path / "lab.toml").write_text(to_toml(config), encoding="utf-8")
    assert load_config(tmp_path / "lab.toml").certificates == config.certificates
    assert load_config(settings=config.recorded()).certificates == config.certificates


@pytest.mark.parametrize(
    ("certificates", "complaint"),
    [
        ([MARCH | {"of": "bridg"}], "should be one of"),
        ([MARCH | {"date": "01/03/2026"}], "year first"),
        ([MARCH | {"valid_until": "2025-03-01"}], "before its date"),
        ([MARCH | {"value": 100}], "10 ppm is 10e-6"),
        ([MARCH | {"of": "voltmeter1.calibration"}], "a factor near 1"),
        ([MARCH | {"u": None}], "a value and a u"),
        ([MARCH | {"conditions": {"actuator.frequenzy": 1000}}], "no setting"),
        ([MARCH, MARCH | {"id": "B-19"}], "on one date"),
    ],
)
def test_a_bad_certificate_is_refused(certificates, complaint):
    with pytest.raises(InputError, match=complaint):
        load_config(settings={"certificates": certificates})


def test_check_and_the_start_of_a_run_warn_beforehand(cli, caplog):
    lapsed = '{id="B-9", of="bridge", date=2001-01-01, valid_until=2002-01-01, value=0, u=1e-6}'
    assert "B-9 expired" in cli("check", "--set", f"certificates=[{lapsed}]")[2]
    short = (
        "run",
        "--mode",
        "cavendish",
        "--duration",
        "2h",
        "--set=voltmeter1.calibration=1.0004",
    )
    assert "first used" not in cli(*short)[2] + caplog.text
    said = cli(*short, "--set=actuator.frequency=1592")[2]
    assert "first used with actuator.frequency = 1000, but the run has 1592" in said
    assert "first used" in caplog.text
    met = "conditions={actuator.frequency=1592}"
    dated = f'{{id="V", of="voltmeter1", date=2001-01-01, value=1.001, u=0, {met}}}'
    assert (
        "first used"
        not in cli(*short, "--set=actuator.frequency=1592", f"--set=certificates=[{dated}]")[2]
    )
    assert len(cli("runs")[1].splitlines()) == 4


def warnings_of(*certificates, **settings):
    config = load_config(settings={"certificates": list(certificates), **settings})
    return calibrations_for(config, config, (2e9, 2e9)).warnings


def test_a_switch_that_leaves_the_conditions_is_warned_of():
    at_1_kHz = MARCH | {"conditions": {"actuator.frequency": 1000}}
    assert not warnings_of(at_1_kHz, switches=[{"key": "actuator.bias", "values": [28, 34]}])
    (found,) = warnings_of(at_1_kHz, switches=[{"key": "actuator.frequency", "values": [1e3, 2e3]}])
    assert "B-17" in found and "between 1000 and 2000" in found


ERROR = MARCH | {"of": "voltmeter1"}
FACTOR = MAY | {"of": "voltmeter1", "value": 0.9999}


@pytest.mark.parametrize(
    "settings",
    [
        {"certificates": [ERROR, FACTOR]},
        {"certificates": [ERROR], "voltmeter1.calibration": 1.0003},
        {"budget.voltmeter1.value": 1e-4, "voltmeter1.calibration": 1.0003},
    ],
)
def test_a_voltmeter_is_never_corrected_twice(on, settings):
    with pytest.raises(InputError, match="voltmeter1 would be corrected twice"):
        analyze(on("2026-06-01", settings=settings))
    with pytest.raises(InputError, match="twice"):
        warnings_of(**settings)  # Nor does such a run begin.
    mended = analyze(on("2026-06-01", settings=settings | {"certificates": [FACTOR]}))
    assert mended.config.voltmeter1.calibration == 0.9999 and mended.corrections == ()


def test_a_figure_that_a_certificate_replaces_is_not_listed_as_used(on):
    run = on("2026-04-01")
    result = analyze(run, load_config(settings={"budget.bridge.u": 9e-6, "certificates": [MARCH]}))
    used = {change.key: change.used for change in result.changed_settings}
    assert used["budget.bridge.u"] == result.to_json()["settings"]["budget"]["bridge"]["u"] == 2e-6
    assert analyze(on("2026-04-01", MARCH)).changed_settings == ()


@pytest.mark.parametrize("r", [0, 0.01, 0.5, 0.999, 1])
def test_degrees_of_freedom_change_smoothly_with_a_correlation(campaign, r):
    settings = only("bridge", dof=3) | {"budget.source_mass": {"u": 30e-6, "dof": 5}}
    settings["correlations"] = [{"a": "bridge", "b": "source mass", "r": r}]
    shares = np.array([100**2 + r * 100 * 30, 30**2 + r * 100 * 30])  # ½ u ∂(u²)/∂u, of each.
    expected = shares.sum() ** 2 / (shares**2 / [3, 5]).sum()
    assert analyze(campaign(settings, u=1e-18)).G.dof == pytest.approx(expected, rel=1e-4)
