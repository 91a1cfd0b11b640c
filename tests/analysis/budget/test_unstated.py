"""What real data leave unstated stops the result or widens its uncertainty."""

import json
import math
import tomllib
from dataclasses import replace

import pytest

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.exchange.write import with_config
from bigg.core.config.budget import Corrections
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.store import Store
from bigg.store.transfer.importing import import_run

TORQUE_NM = 31.172e-9
BOTH = {"servo": TORQUE_NM, "cavendish": TORQUE_NM}
CONSTANTS = {"masses.gamma": 467.045, "pendulum.inertia": 0.07648, "bridge.integration_time": 1}
CALIBRATED = {"voltmeter1.calibration": 1.0004, "voltmeter2.calibration": 1.0004}
OFF = {f"corrections.{name}.enabled": False for name in Corrections.model_fields}


def assumed_ppm(result):
    lines = (line for line in result.budget if line.source.startswith("assumed"))
    return {line.name: line.u_relative * 1e6 for line in lines}


@pytest.mark.parametrize("bench", ["outside", "hardware"])
def test_an_unstated_correction_keeps_g_and_is_covered(campaign, bench):
    unstated = analyze(campaign(CONSTANTS | CALIBRATED, bench=bench, **BOTH))
    off = analyze(campaign(CONSTANTS | CALIBRATED | OFF, bench=bench, **BOTH))
    twin = analyze(campaign(CONSTANTS | CALIBRATED, **BOTH))
    for mode, result in unstated.methods.items():
        assert result.G.value == off.methods[mode].G.value
        assert off.methods[mode].G == twin.methods[mode].G
        assert result.corrections == ()
        lines = assumed_ppm(result)
        assert lines["air index, uncorrected"] == pytest.approx(270, abs=0.1)
        assert lines["air buoyancy, uncorrected"] == pytest.approx(1.2 / 8900 * 1e6, abs=0.1)
        assert lines["disc, uncorrected"] == pytest.approx(1040, abs=0.1)
        assert len(lines) == len(OFF) - (mode == "servo")  # A held strip is not twisted.
    largest = unstated.budget[0]
    assert largest.placeholder and "corrections.disc.enabled" in largest.source
    # The index raises one method and lowers the other, and the disc raises both.
    assert 540 < unstated.difference.u / unstated.G.value * 1e6 < 700


def test_a_cover_follows_what_is_known_of_the_effect(campaign):
    settings = {"corrections.disc.share.value": 3e-3, "pendulum.q": 2000}
    environment = {"time_s": [0, 2e4], "disc_K": 293.15, "carousel_K": 298.15, "pressure_Pa": 0.1}
    run = campaign(CONSTANTS | settings, bench="outside", environment=environment, **BOTH)
    lines = assumed_ppm(analyze(run).methods["cavendish"])
    assert lines["disc, uncorrected"] == pytest.approx(3000, abs=0.1)
    assert lines["pressure, uncorrected"] == pytest.approx(5e-10 * 0.1 / TORQUE_NM * 1e6, rel=0.01)
    softening = 2 / math.pi * math.log(8.28e-3 * 3600)
    assert lines["anelasticity, uncorrected"] == pytest.approx(softening / 2000 * 1e6)
    assert lines["thermal expansion, uncorrected"] > 5 * 23 * 5.25


def test_a_measured_background_needs_no_cover(campaign):
    empty = campaign(CONSTANTS | {"masses.sources_removed": True}, bench="outside", servo=2e-12)
    result = analyze([campaign(CONSTANTS, bench="outside"), empty])
    assert "background, uncorrected" not in assumed_ppm(result)


@pytest.mark.parametrize("key", CONSTANTS)
def test_no_g_rests_on_a_constant_of_the_default_balance(campaign, key):
    with pytest.raises(InputError, match=f"needs {key},"):
        analyze(campaign({k: x for k, x in CONSTANTS.items() if k != key}, bench="outside"))


def test_nor_on_its_frequency_where_the_pendulum_did_not_swing(campaign):
    run = campaign(CONSTANTS, bench="hardware", cavendish=TORQUE_NM)
    signals = run.metadata["signals"]
    signals["cavendish"] = replace(signals["cavendish"], frequency_Hz=None)
    with pytest.raises(InputError, match=r"needs pendulum\.frequency"):
        analyze(run)


def test_nor_on_its_disc_its_metals_or_its_exponents(campaign):
    environment = {"time_s": [0, 2e4], "disc_K": 293.15, "carousel_K": 294.15}

    def other(correction):
        settings = CONSTANTS | OFF | {"masses.gamma": 520}
        settings[f"corrections.{correction}.enabled"] = True
        return analyze(campaign(settings, bench="outside", environment=environment))

    with pytest.raises(InputError, match=r"corrections\.disc\.share is another balance's"):
        other("disc")
    settings = CONSTANTS | {"masses.gamma": 520, "corrections.anelasticity.enabled": True}
    with pytest.raises(InputError, match=r"anelasticity\.loss is another balance's"):
        analyze(campaign(settings, bench="outside", cavendish=TORQUE_NM))
    assert assumed_ppm(other("air_buoyancy")) == pytest.approx({"source density": 67.4}, abs=0.1)
    lines = assumed_ppm(other("thermal_expansion"))
    assert lines["exponents of Γ"] == pytest.approx(2 * 23)
    assert lines["material of the carousel"] == pytest.approx(5.247 * 23 / 2)


def test_a_real_bridge_is_not_taken_to_average_for_the_default_time(campaign):
    settings = {"masses.gamma": 467.045, "pendulum.inertia": 0.07648} | CALIBRATED | OFF
    recorded = load_config(settings=settings | {"bench": "hardware"}).recorded()
    lines = assumed_ppm(analyze(campaign(recorded, bench="hardware")))
    assert lines == pytest.approx({"bridge integration time": 113}, abs=0.5)


@pytest.mark.parametrize(("relative", "expected"), [(2e-4, [100]), ({"value": 2e-4, "u": 0}, [])])
def test_a_bare_effect_is_not_exact_even_once_it_is_recorded(campaign, relative, expected):
    effects = [{"name": "cables", "relative": relative}]
    recorded = load_config(settings=CONSTANTS | OFF | {"effects": effects}).recorded()
    lines = [x for x in analyze(campaign(recorded, bench="outside")).budget if x.name == "cables"]
    assert [line.u_relative * 1e6 for line in lines] == pytest.approx(expected, abs=0.1)


B1 = {"id": "B-1", "of": "bridge", "date": "2026-01-01", "value": 100e-6, "u": 2e-6}
B2 = B1 | {"id": "B-2", "date": "2026-03-01T12:00", "value": 0.0, "as_found": 130e-6}


@pytest.mark.parametrize(("day", "expected"), [(None, 130), (20513, 130), (20512, 0), (20514, 0)])
def test_a_certificate_that_may_not_hold_is_covered(campaign, day, expected):
    environment = day and {"time_s": [0, 8e4], "utc_s": [day * 86400, day * 86400 + 8e4]}
    settings = CONSTANTS | OFF | {"certificates": [B1, B2]}  # Day 20513 is 1 March 2026.
    lines = assumed_ppm(analyze(campaign(settings, bench="outside", environment=environment)))
    assert lines.get("bridge, misfit", 0) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("own", "expected"), [({}, 100), ({"budget.bridge.u": 3e-6}, 0)])
def test_so_is_one_for_other_conditions_until_the_input_is_stated(campaign, own, expected):
    certificates = [B1 | {"conditions": {"actuator.frequency": 2000}}]
    run = campaign(CONSTANTS | OFF | own | {"certificates": certificates}, bench="outside")
    assert assumed_ppm(analyze(run)).get("bridge, misfit", 0) == pytest.approx(expected, rel=1e-3)


def test_so_is_a_factor_that_was_measured_at_another_frequency(campaign):
    run = campaign(CONSTANTS | CALIBRATED | OFF | {"actuator.frequency": 2000}, bench="hardware")
    conditions = {"actuator.frequency": 1000}
    use = {"of": "voltmeter1.calibration", "value": 1.0004, "conditions": conditions}
    run.metadata["calibrations"] = [use]
    # The factor would be 1.0016 there, and this voltmeter's share of ΔN is 0.9.
    assert assumed_ppm(analyze(run)) == pytest.approx({"voltmeter1, misfit": 0.9 * 1200})


def test_the_printed_configuration_states_only_what_was_stated():
    stated = {"masses": {"gamma": 467.045}, "corrections": {"disc": {"enabled": False}}}
    text = to_toml(load_config(settings=stated))
    assert "# inertia = 0.07648" in text

    def values(table):
        found = {key: values(x) if isinstance(x, dict) else x for key, x in table.items()}
        return {key: x for key, x in found.items() if x != {}}

    assert values(tomllib.loads(text)) == stated


@pytest.fixture
def exported(lab, tmp_path):
    """A hardware run that states of one correction that it is off."""
    run = lab.but(dwells=6).run(
        "cavendish", bench="hardware", masses__gamma=600, corrections__disc__enabled=False
    )
    write_folder(replace(run, metadata={"bench": "hardware"}), tmp_path / "folder")
    return tmp_path / "folder"


def stated_corrections(run):
    return [key.split(".")[1] for key in OFF if run.config.states(key)]


def test_exports_and_imports_keep_what_was_and_was_not_stated(exported, tmp_path):
    store = Store(tmp_path / "store")
    stored = store.load(import_run(store, read_folder(exported), "folder"))
    write_folder(stored, tmp_path / "again")
    for run in (read_folder(exported), stored, read_folder(tmp_path / "again")):
        assert stated_corrections(run) == ["disc"]


@pytest.mark.parametrize("version", [1, 2])
def test_off_was_no_statement_in_the_first_two_formats(exported, tmp_path, monkeypatch, version):
    monkeypatch.setattr("bigg.store.transfer.importing.FORMAT_VERSION", version)
    store = Store(tmp_path / "store")
    assert stated_corrections(store.load(import_run(store, read_folder(exported), "old"))) == []
    metadata = json.loads((exported / "run.json").read_text())
    (exported / "run.json").write_text(json.dumps(metadata | {"format_version": version}))
    assert stated_corrections(read_folder(exported)) == []


def test_a_bare_constant_of_a_record_is_not_exact(campaign):
    def lines(settings):
        run = campaign(settings | OFF, bench="outside", cavendish=TORQUE_NM)
        signals = run.metadata["signals"]
        signals["cavendish"] = replace(signals["cavendish"], is_whole_record=True)
        return assumed_ppm(analyze(run))

    values = {"source_mass": 1.5, "arm": 0.05, "separation": 0.0465}
    expected = dict.fromkeys(["source mass", "arm", "test radius", "beam inertia"], 1e4)
    expected |= {"separation": 2e4, "angle scale": 1e3}
    assert lines({"dumbbell": values}) == pytest.approx(expected, rel=0.2)
    exact = {key: {"value": value, "u": 0} for key, value in values.items()}
    exact |= {"test_radius": 0, "beam_inertia": 0}
    assert lines({"dumbbell": exact, "budget.angle_scale.u": 0}) == {}
    expected = {"mass integration": 1e4, "inertia": 1e4, "angle scale": 1e3}
    assert lines(CONSTANTS) == pytest.approx(expected)


def test_a_geometry_is_taken_at_the_stated_angles_if_a_folder_records_none(campaign, nist_file):
    angles = {"masses.angle_ccw": 20.0, "masses.angle_cw": -20.0}
    stated, recorded, at_extrema = (
        campaign(OFF | CONSTANTS | given, file=nist_file, bench="outside")
        for given in (angles, {}, {})
    )
    recorded.dwells["carousel_deg"] = [20.0, -20.0, 20.0, -20.0, 20.0]
    assert analyze(stated).G.value / analyze(recorded).G.value == pytest.approx(1, abs=1e-12)
    assert analyze(stated).G.value / analyze(at_extrema).G.value > 1.003
    assert analyze(with_config(stated, stated.config)).G.value == analyze(stated).G.value


def test_without_a_geometry_the_curvature_of_a_wide_deflection_is_covered(lab):
    run = lab.but(dwells=4, tick_s=2.0, torque_Nm=1e-6).run("cavendish", masses__gamma=15_000)
    budget = analyze(replace(run, metadata={"bench": "hardware"})).budget
    (line,) = (line for line in budget if line.name == "torque curvature")
    assert line.u_relative == pytest.approx(49e-6, rel=0.02)  # At 2.1 mrad.
