"""A Cavendish-only bench, and a laboratory's own drivers with options."""

import json

import pytest

from bigg.core.config import Config
from bigg.core.config.instruments import DRIVE
from bigg.core.config.render import to_toml
from bigg.store import Store

OUR_LAB = """
class Probes:
    def __init__(self, name, config, bus, readings):
        self.name, self.readings = name, readings
    def connect(self): return "our probes"
    def verify(self): pass
    def close(self): pass
    def read_K(self): return self.readings
"""


@pytest.fixture
def small(serve, brisk, tmp_path, monkeypatch):
    """The options for an emulated bench of which only the readout and the carousel are named."""
    short = "servo.frame_time=0.1", "servo.frames_per_tick=4", "schedule.dwell=90"
    served = serve("twin.noise=0", *brisk, *short, join=False)
    tree = served.config.model_dump(exclude_unset=True, exclude={*DRIVE, "thermometers", "gauge"})
    (tmp_path / "small.toml").write_text(to_toml(Config.model_validate(tree), only_set=True))
    (tmp_path / "our_probes.py").write_text(OUR_LAB)
    monkeypatch.syspath_prepend(tmp_path)
    return ["--config=small.toml"]


def test_a_readout_and_a_carousel_measure_g(cli, small):
    status, out, _ = cli("check", "--wiring", "--json", *small)
    assert status == 0
    assert [x["name"] for x in json.loads(out)["checks"]][:2] == ["autocollimator", "carousel"]
    status, _, err = cli("run", *small)
    assert (status, "--mode cavendish" in err) == (2, True)
    # Gains that no servo could use are no obstacle.
    status, out, err = cli(
        "run", "--mode=cavendish", "--duration=8min", "--set=servo.kp=1e4", "--json", *small
    )
    assert status == 0, err
    assert json.loads(out)["G"]["value"] == pytest.approx(6.6743e-11, rel=2e-5, abs=0)
    assert Store("bigg-data").load("latest").log["kind"].tolist() == ["end"]


@pytest.mark.parametrize(
    ("readings", "found"),
    [([293.5], "293.50 K"), ([293.5, 294], "thermometers.sensors"), ("warm", "read_K gave")],
)
def test_an_own_driver_gets_its_options_and_is_held_to_its_role(cli, small, readings, found):
    own = ["driver=our_probes:Probes", "sensors=can", f"options.readings={json.dumps(readings)}"]
    status, out, _ = cli("check", "--json", *small, *(f"--set=thermometers.{x}" for x in own))
    check = json.loads(out)["checks"][-1]
    assert found in (check["problem"] or check["reading"])
    assert status == (readings != [293.5])
