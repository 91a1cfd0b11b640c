"""A few seeds of the benchmark `bad_luck`."""

from importlib import import_module
from pathlib import Path

import pytest


@pytest.mark.slow
@pytest.mark.parametrize("seed", [13, 1017])
def test_a_drawn_balance_gives_its_G_through_drawn_troubles(seed, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    row = import_module("luck.trial").trial(seed)
    again = f"python benchmarks/bad_luck.py --seed {seed}"
    assert not row.broken, again
    assert not row.stopped, again
    assert row.faults and row.power_cuts
    assert abs(row.error) < 5 * row.u < 1e-3, again
