"""Whole campaigns on the twin, analysed as a user's would be."""

import pytest

from bigg.core.config import load_config
from bigg.study.simulate import simulate

QUIET = {"twin.noise": 0, "schedule.swings": 1, "schedule.dwell": 1200, "schedule.settle": 780}


@pytest.fixture(autouse=True)
def envelopes(tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))


@pytest.fixture(scope="session")
def quiet():
    """Return a maker of campaigns without noise: four dwells in each mode, unless told."""

    def make(settings=(), *, file=None, mode="both", duration="3.4h", seed=0):
        config = load_config(file, QUIET | dict(settings))
        return simulate(config, mode=mode, duration=duration, seed=seed)

    return make


@pytest.fixture(scope="session")
def errors_ppm():
    """Return a function that gives a result's error in G by each method, the servo's first."""

    def of(result):
        parts = result.methods.values() or [result]
        return [(each.G.value / 6.6743e-11 - 1) * 1e6 for each in parts]

    return of
