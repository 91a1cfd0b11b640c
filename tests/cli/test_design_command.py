"""`bigg design`, run in the process."""

import json
import tomllib
from functools import partial

import pytest

import bigg
from bigg.core.config import load_config
from bigg.core.rules import check_bench


@pytest.fixture
def design(cli):
    return partial(cli, "design")


def test_the_top_level_is_the_loop_as_published(design):
    status, out, err = design("--json")
    found = json.loads(out)
    assert (status, err, found["stable"]) == (0, "", True)
    assert found["crossover"] == pytest.approx(15.34e-3, abs=5e-6)
    assert (found["phase_margin"], found["gain_margin"]) == pytest.approx((27.3, 9.9), abs=0.05)
    assert found["implemented"]["delay"] == 0.04
    assert found["implemented"]["phase_margin"] < found["phase_margin"]
    assert found["noise"]["scatter"] == pytest.approx(3.5e-12, rel=0.03, abs=0)
    returned = bigg.design()
    assert returned.to_json() == found
    assert returned.margins.loc["As published", "phase_deg"] == found["phase_margin"]
    assert len(repr(returned)) < 3000 and len(repr(returned.design)) < 3000


def test_text_and_plot(design, tmp_path):
    status, out, _ = design("--plot", "loop.svg")
    assert status == 0
    assert all(text in out for text in ("15.34 mHz", "27.3°", "24.0°", "9.9 dB", "8.3 dB"))
    assert "Nyquist" in (tmp_path / "loop.svg").read_text(encoding="utf-8")


def test_the_loops_share_of_the_scatter_is_not_charged_to_the_balance_estimator():
    assert "removes it" in repr(bigg.design(set={"analysis.estimator": "balance"}))
    assert "removes it" not in repr(bigg.design(set={"analysis.estimator": "mean"}))


@pytest.mark.parametrize("cause", [("--set", "servo.kp=100"), ("--delay", "6 s")])
def test_an_unstable_loop_is_reported(design, cause):
    status, out, err = design("--json", *cause)
    assert (status, json.loads(out)["stable"]) == (0, False)
    assert "unstable" in err


def test_tuning_keeps_the_users_settings_and_ceiling(design, tmp_path):
    mine = 'pendulum.inertia = 0.05\nservo = {kp = 99, lock_window = 2e-4}\nschedule.dwell = "1h"'
    (tmp_path / "mine.toml").write_text(mine)
    line = "--tune --config mine.toml --set twin.G=7e-11 --max-noise 0.03% --out new.toml --json"
    status, out, _ = design(*line.split())
    found, written = json.loads(out), tomllib.loads((tmp_path / "new.toml").read_text("utf-8"))
    assert status == 0
    assert found["phase_margin"] >= 45
    assert 0.0002 < found["noise"]["drive_of_reach"] <= 0.0003
    assert written == {
        "pendulum": {"inertia": 0.05},
        "servo": {**found.pop("servo"), "lock_window": 2e-4},
        "schedule": {"dwell": 3600},
        "twin": {"G": 7e-11},
    }
    check_bench(load_config("new.toml"))
    assert json.loads(design("--config", "new.toml", "--json")[1]) == found


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("--out x.toml", "add --tune"),
        ("--tune --out nowhere/x.toml", "folder that exists"),
        ("--tune --config mine.toml --out ./mine.toml", "--force"),
        ("--tune --max-noise 0", "noise ceiling"),
        ("--tune --max-noise nan", "noise ceiling"),
        ("--tune --max-noise low", "not a percentage"),
        ("--tune --set pendulum.frequency=1", "too long"),
        ("--plot mine.svg", "--force"),
        ("--plot x.doc", ".png"),
        ("--delay 1h", "cannot be modelled"),
        ("--set servo.output_filter=5", "corner"),
        ("--set servo.kp=1e308", "overflow"),
        ("--set pendulum.frequency=1e200", "overflow"),
    ],
)
def test_bad_input_gets_one_sentence_and_writes_nothing(design, tmp_path, arguments, words):
    mine = {"mine.toml": "# Mine.\n", "mine.svg": "<svg/>"}
    for name, text in mine.items():
        (tmp_path / name).write_text(text)
    status, out, err = design(*arguments.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == mine
