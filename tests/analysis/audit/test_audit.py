import json
import tomllib
from dataclasses import replace
from importlib.resources import files

import pytest

from bigg import analyze, load_config
from bigg.analysis.audit import audit_config, evaluate_audit
from bigg.analysis.audit.design import omissions
from bigg.core.config import revise
from bigg.core.config.twin import Twin
from bigg.core.errors import InputError
from bigg.study.simulate import simulate

TROUBLED = str(files("bigg") / "examples" / "troubled.toml")
QUIET = {"twin.noise": 0.02, "twin.periodic_errors": [], "schedule.swings": 3}
TORQUE_NM = 6.6743e-11 * 467.045
SHORT = ["schedule.dwell=440", "schedule.swings=1", "analysis.estimator=balance"]


def options(*settings):
    return [word for each in settings for word in ("--set", each)]


@pytest.fixture(scope="module")
def config():
    return load_config(TROUBLED, QUIET | {"twin.magnetic_coupling": 0})


@pytest.fixture(scope="module")
def run(config):
    return simulate(audit_config(config), duration="16h", seed=1)


@pytest.fixture(scope="module")
def ranking(run):
    return evaluate_audit(run)


def test_it_ranks_each_effect_at_its_size_and_gives_a_limit_for_one_that_is_absent(ranking):
    found = {each.name: each for each in ranking.findings}
    expected = {"tilt": 2 * 4e-5 * 50e-9 / TORQUE_NM, "cables": 80e-6, "bias": -1e-7 * 32.17**2}
    for name, error in expected.items():
        assert found[name].value == pytest.approx(error, abs=3e-6)
        assert found[name].is_seen
    assert found["motor heat"].effect.coefficient.value == pytest.approx(1.5e-7 * 1e-4, rel=0.01)
    assert [each.name for each in ranking.findings[:4]] == ["tilt", "bias", "motor heat", "cables"]
    assert not found["magnetism"].is_seen
    assert found["magnetism"].limit < 1e-6
    assert found["carousel speed"].effect is None
    written = json.loads(json.dumps(ranking.to_json()))["effects"]
    assert [each["seen"] for each in written] == [each.is_seen for each in ranking.findings]


def test_a_fresh_campaign_is_wrong_without_the_effects_and_right_with_them(config, ranking):
    corrected = ranking.corrected(config)
    fresh = simulate(corrected, duration="5h", seed=2)
    assert analyze(fresh, set={"effects": []}).G.value / config.twin.G - 1 > 150e-6
    result = analyze(fresh)
    assert result.G.value == pytest.approx(config.twin.G, rel=5e-6)
    (ranked,) = (each for each in ranking.findings if each.name == "motor heat")
    (applied,) = (each for each in result.corrections if each.name == "motor heat")
    assert ranked.value == pytest.approx(-applied.relative, abs=2.5 * ranked.u)
    sources = {line.name: line.source for line in result.budget}
    assert sources["magnetism"] == sources["bias"] == f"run {ranking.result.uid[:8]}"
    assert (corrected.schedule, corrected.switches) == (config.schedule, ())


def test_it_never_reads_the_truth(run, ranking):
    lying = run.config.model_copy(update={"twin": Twin(G=1e-10, tilt_coupling=-1e-3)})
    assert evaluate_audit(replace(run, config=lying)).findings == ranking.findings


def test_a_second_audit_measures_afresh_and_replaces_only_its_own_effects(config, run, ranking):
    own = {"name": "seismic", "relative": {"value": 0, "u": 1e-6}}
    older = {"name": "floor", "channel": "tilt_rad", "coefficient": 1e-5}
    once = ranking.corrected(revise(config, settings={"effects": [own, older]}))
    again = evaluate_audit(run, run.config.model_copy(update={"effects": once.effects}))
    twice = again.corrected(once)
    assert [each.name for each in twice.effects] == [each.name for each in once.effects]
    assert {"seismic", "floor"} & {each.name for each in twice.effects} == {"seismic"}
    assert again.total == pytest.approx(ranking.total, rel=1e-3)


def test_a_dead_sensor_costs_only_its_own_test(run):
    ranking = evaluate_audit(replace(run, environment=run.environment.assign(field_T=float("nan"))))
    assert "no readings of field_T" in ranking.warnings[0]
    assert {"tilt", "magnetism"} & {each.name for each in ranking.findings} == {"tilt"}


def test_the_tests_are_those_that_the_configuration_allows():
    def switched(mode="servo", **settings):
        return {
            each.key: each.values
            for each in audit_config(load_config(None, settings), mode).switches
        }

    assert list(switched("cavendish")) == ["schedule.move"]
    assert "actuator.bias" not in switched(**{"actuator.bias": 18})
    assert "actuator.bias" not in switched(**{"audit.bias.enabled": False})
    assert switched(**{"audit.bias.values": [20, 34]})["actuator.bias"] == (20, 34)
    assert switched(**{"actuator.frequency": 2000})["actuator.frequency"] == (2000, 1000)
    assert "servo.setpoint" in switched(**{"servo.setpoint": -1e-4})
    assert not list(omissions(load_config(TROUBLED), "servo"))
    without = load_config(TROUBLED, {"audit.tilt.enabled": False})
    assert "No test uses tilt_rad, tilt_stage_rad." in next(omissions(without, "servo")).text


def test_a_built_in_switch_that_the_apparatus_cannot_make_is_left_out_and_named():
    tight = load_config(settings={"schedule.dwell": 305, "analysis.estimator": "balance"})
    assert not audit_config(tight, "cavendish").switches
    assert (
        "carousel speed. It would set schedule.move = 75"
        in next(omissions(tight, "cavendish")).text
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"audit.tilt.channel": "tilt"},
        {"effects": [{"name": "a", "channel": "tilt", "coefficient": 1e-5}]},
    ],
)
def test_a_misspelt_channel_is_refused_before_the_campaign(settings):
    with pytest.raises(InputError, match=r"no channel tilt; it has .*tilt_rad"):
        simulate(audit_config(load_config(TROUBLED, settings)))


def test_a_campaign_that_modulated_a_device_by_hand_is_ranked_too(run, ranking):
    plain = revise(run.config, settings={"analysis.against": []})
    assert evaluate_audit(run, plain).findings == ranking.findings


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "needs a device or setting"),
        ({"vary": "coil_A", "channel": "x"}, "its two `values`"),
        ({"vary": "coil", "values": [0, 1], "channel": "x"}, r"not in \[devices\]"),
        ({"vary": "coil_A", "values": [0, 1]}, "needs the `channel`"),
        ({"vary": "servo.setpoint", "values": [0, 1e-5], "power": 2}, "only for actuator.bias"),
        ({"channel": "tilt_rad"}, "tilt and mine both"),
        ({"vary": "actuator.bias", "values": [20, 30]}, "bias and mine both"),
    ],
)
def test_a_test_that_cannot_be_made_is_refused_before_any_time_is_spent(table, message):
    with pytest.raises(InputError, match=message):
        audit_config(load_config(TROUBLED, {"audit": {"mine": table}}))


def test_the_command_writes_a_configuration_that_keeps_a_blind_campaign_blind(
    cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    error = "twin.periodic_errors=[{amplitude=50e-9, period=100e-6}]"
    given = options(
        *SHORT, "schedule.swings=3", "twin.cable_error=5e-4", error, "blinding.enabled=true"
    )
    status, out, err = cli("audit", *given, "--duration", "8h", "--out", "a.toml", "--json")
    assert status == 0, err
    found = json.loads(out)
    assert found["blinded"]
    assert found["effects"][0]["name"] == "cables"
    assert found["effects"][0]["value"] == pytest.approx(-1e-3, abs=5 * found["effects"][0]["u"])
    written = tomllib.loads((tmp_path / "a.toml").read_text(encoding="utf-8"))
    assert {each["name"] for each in written["effects"]} == {"cables", "bias"}
    assert written["blinding"] == {"enabled": True}
    assert written["schedule"] == {"dwell": 440, "swings": 3}
    assert max(abs(row[1]) for row in written["analysis"]["angle_curve"]["rows"]) > 40e-9

    status, out, err = cli("run", "--config", "a.toml", "--duration", "3h", "--json")
    assert status == 0, err
    assert json.loads(out)["blinded"]
    assert "cables" in {line["name"] for line in json.loads(out)["budget"]}
    status, _, err = cli("audit", "latest")
    assert (status, "is no audit" in err) == (2, True)


def test_an_audit_that_ended_early_is_resumed_and_then_writes_its_file(cli, tmp_path):
    fault = 'twin.faults=[{kind="stuck_carousel", at="4h"}]'
    given = options(*SHORT, "audit.readout.enabled=false")
    status, _, err = cli("audit", *given, "--set", fault, "--duration", "8h", "--out", "a.toml")
    assert (status, "bigg resume" in err) == (1, True), err
    assert not (tmp_path / "a.toml").exists()
    status, out, err = cli("resume", "--set", "twin.faults=[]")
    assert status == 0, err
    assert "G too high by" in out
    assert {each.name for each in load_config(tmp_path / "a.toml").effects} == {"cables", "bias"}


def test_a_file_that_cannot_be_written_or_too_short_a_time_is_refused_at_once(cli, tmp_path):
    assert cli("audit", "--out", "nowhere/a.toml")[0] == 2
    assert cli("audit", *options(*SHORT), "--duration", "100min")[0] == 2
    assert not (tmp_path / "bigg-data").exists()
