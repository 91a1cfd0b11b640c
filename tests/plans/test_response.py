"""The response by injection, on the twin."""

import math
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from bluesky import Msg
from bluesky.preprocessors import plan_mutator
from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg.analysis.diagnostics.loop_response import compare_response
from bigg.core.config import Config, load_config
from bigg.core.errors import InputError
from bigg.plans.response import loop_response
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine


@contextmanager
def twin(folder, config):
    """Yield a bench, its engine, and the list that collects the measured rows."""
    rows = []

    def keep(name, doc):
        if name == "event" and "gain_real" in doc["data"]:
            rows.append(doc["data"])

    with open_bench(config, folder, seed=1) as bench:
        engine = Engine(bench, context_managers=[], during_task=DuringTask())
        engine.subscribe(keep)
        yield bench, engine, rows


def measure(folder, config, *arguments):
    with twin(folder, config) as (bench, engine, rows):
        engine(loop_response(bench, *arguments))
        assert bench.guard.state.get() == "held"
        assert bench.runner.state()["injection_Nm"] == 0
    return compare_response(pd.DataFrame(rows), config)


def test_the_twin_has_the_published_margins(tmp_path):
    found = measure(tmp_path, Config())
    assert found.crossover_Hz == pytest.approx(15.34e-3, rel=0.01)
    assert found.phase_margin_deg == pytest.approx(27.3, abs=0.5)
    assert found.gain_margin_dB == pytest.approx(9.9, abs=0.3)
    assert found.delay_s == pytest.approx(0, abs=0.02)
    np.testing.assert_allclose(found.table["over_design"], 1, atol=0.03)
    assert "Phase margin" in repr(found)
    found.figure().savefig(tmp_path / "response.png")


def test_a_stronger_actuator_than_configured_is_found(tmp_path):
    weak = {
        "actuator.k12": 1.296e-12 / 1.25,
        "actuator.k13": -43.388e-12,
        "actuator.k23": 44.52e-12,
        "twin.k12": 1.296e-12,
        "twin.k13": -54.235e-12,
        "twin.k23": 55.650e-12,
    }
    found = measure(tmp_path, load_config(settings=weak), [0.002, 0.012, 0.016, 0.02])
    assert found.actuator_gain == pytest.approx(1.25, rel=0.015)
    assert found.crossover_Hz > 16e-3
    assert math.isnan(found.gain_margin_dB)


@pytest.mark.parametrize("then", ["resume", "abort"])
def test_a_pause_ends_the_sine_and_spoils_no_point(tmp_path, then):
    pauses = [Msg("pause")]

    def pause_once(message):
        if message.command == "set" and message.obj.name == "injector" and pauses:
            return None, (each for each in [pauses.pop()])
        return None, None

    with twin(tmp_path, Config()) as (bench, engine, rows):
        with pytest.raises(RunEngineInterrupted):
            engine(
                plan_mutator(
                    loop_response(bench, [2e-5, 0.02] if then == "abort" else [0.02]), pause_once
                )
            )
        bench.jobs.submit(None, lambda: None).wait()
        assert bench.runner.state()["injection_Nm"] == 0
        getattr(engine, then)()
        assert bench.recorder.run.get() == ""
    assert len(rows) == (then == "resume")
    if rows:
        assert compare_response(pd.DataFrame(rows), Config()).table["over_design"][
            0
        ] == pytest.approx(1, abs=0.02)


def test_senseless_requests_are_refused_before_anything_moves(tmp_path):
    with twin(tmp_path, Config()) as (bench, _, _):
        for arguments in ([[]], [[0.0]], [[1.0]], [[math.nan]], [None, 1e-6], [None, -1e-9]):
            with pytest.raises(InputError, match=r"[Gg]ive"):
                next(iter(loop_response(bench, *arguments)))
    with pytest.raises(InputError, match="no measured response"):
        compare_response(pd.DataFrame({"start_s": [0.0]}), Config())
