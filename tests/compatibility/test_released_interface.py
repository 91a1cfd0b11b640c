"""What the release of format 1 offered to programs is still there."""

import json
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from bigg import load_config

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "format-1.json").read_text(encoding="utf-8"))
today = SimpleNamespace(**runpy.run_path(str(HERE / "interface_of_release.py")))


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_call_that_worked_still_fits(name):
    before, now = RELEASED["names"][name], today.parameters(name)
    positional = [each[:2] for each in before if each[1] == "POSITIONAL_OR_KEYWORD"]
    assert [each[:2] for each in now[: len(positional)]] == positional
    assert {each[0] for each in before} <= {each[0] for each in now}
    required_before, required_now = (
        {name for name, kind, has_default in listed if not has_default and "VAR" not in kind}
        for listed in (before, now)
    )
    assert required_now <= required_before


def test_every_command_keeps_its_options():
    now = today.options()
    for command, options in RELEASED["commands"].items():
        assert set(options) <= set(now[command]), command


def test_every_configuration_key_still_takes_its_released_value():
    given = {key: value for key, value in RELEASED["defaults"].items() if value is not None}
    now = today.flat(load_config(settings=given).model_dump(mode="json"))
    assert {key: now[key] for key in RELEASED["defaults"]} == RELEASED["defaults"]


@pytest.mark.parametrize("mode", RELEASED["results"])
def test_a_seed_gives_the_same_G_under_the_same_keys(mode):
    before, now = RELEASED["results"][mode], today.result(mode)
    assert now["G"] == pytest.approx(before["G"], rel=1e-8, abs=0)
    assert set(before["keys"]) <= set(now["keys"])
