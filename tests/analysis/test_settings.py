"""No setting changes unseen, and those shown are the ones used."""

import json
import tomllib
from dataclasses import replace
from importlib.resources import files

import pytest

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.exchange.write import with_config
from bigg.analysis.physics.masses import mass_model
from bigg.core.config import revise
from bigg.core.config.load import validate
from bigg.store import Store
from bigg.store.transfer.importing import import_run


@pytest.fixture(scope="module")
def run(lab):
    return lab.but(dwells=7).run(masses__gamma=600)


def test_every_change_is_listed_and_another_apparatus_is_warned_of(run):
    assert analyze(run).to_json()["changed_settings"] == []
    changes = {"masses.gamma": 601, "budget.bridge.u": 1e-5, "twin.G": 7e-11}
    result = analyze(run, revise(run.config, settings=changes), "balance")
    listed = {each.pop("key"): each for each in result.to_json()["changed_settings"]}
    assert {"analysis.estimator", "budget.bridge.u"} < set(listed) and "twin.G" not in listed
    assert listed["masses.gamma"] == {"recorded": 600, "used": 601}
    (warning,) = result.warnings
    assert "masses.gamma = 601.0 (recorded: 600.0)" in warning and "budget" not in warning
    assert "budget.bridge.u" in str(result)


def test_settings_that_outside_data_never_stated_replace_nothing(run):
    bare = replace(run, config=load_config(), metadata={"bench": "outside"})
    result = analyze(bare, run.config)
    assert result.warnings == ()
    assert {each.recorded for each in result.changed_settings} == {None}


def test_a_rescaled_copy_says_so_after_export_and_import(run, tmp_path):
    copy = with_config(run, revise(run.config, settings={"voltmeter1.calibration": 1.001}))
    write_folder(copy, tmp_path / "copy")
    factors = json.loads((tmp_path / "copy" / "run.json").read_text())["rescaled"]
    assert factors["v1_V"] == pytest.approx(copy.ticks["v1_V"].max() / run.ticks["v1_V"].max())
    assert factors["v1_V"] != 1 and factors["v2_V"] == 1
    store = Store(tmp_path / "store")
    stored = store.load(import_run(store, read_folder(tmp_path / "copy"), "copy"))
    assert stored.metadata["rescaled"] == factors
    (change,) = analyze(stored).changed_settings
    assert (change.key, change.recorded, change.used) == ("voltmeter1.calibration", None, 1.001)


def test_a_geometry_shows_its_own_gamma_angles_and_inertia(run, tmp_path):
    config = revise(run.config, str(files("bigg") / "examples" / "nist-copper.toml"))
    own, model = replace(run, config=config), mass_model(config)
    write_folder(with_config(own, config), tmp_path / "copy")
    exported = tomllib.loads((tmp_path / "copy" / "run.toml").read_text())
    for shown in (exported, analyze(own).to_json()["settings"]):
        assert shown["masses"]["gamma"] == model.gamma != 600
        assert shown["masses"]["angle_cw"] == model.angle_cw_deg
        assert shown["pendulum"]["inertia"] == model.inertia_kg_m2 != 0.06
    again = analyze(read_folder(tmp_path / "copy"))
    assert not again.changed_settings and not any("not used" in each for each in again.warnings)


def test_the_twins_gradients_follow_the_actuators_unless_set():
    config = load_config(settings={"actuator.k13": -40e-12, "twin.k23": 50e-12})
    assert (config.twin.k13, config.twin.k23) == (-40e-12, 50e-12)
    changes = {"actuator.k13": -30e-12, "actuator.k23": 30e-12}
    twin = revise(config, settings=changes).twin
    assert (twin.k13, twin.k23) == (-30e-12, 50e-12)
    assert revise(validate(config.recorded()), settings=changes).twin.k13 == -40e-12
