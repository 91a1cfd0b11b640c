import dataclasses

import numpy as np
import pandas as pd
import pytest

from bigg.analysis.reduction.rescaling import refit
from bigg.analysis.reduction.run_data import RunData
from bigg.core import streams
from bigg.core.config import load_config, revise
from bigg.core.errors import InputError

SAMPLES, TICKS = 125, 2500
SINC = 0.98363164  # Of 100 µs at 1 kHz.
TRUE_V = 30 + np.sin(np.arange(TICKS))


def make_run(every):
    """The stored voltages are 1 % low, and their phase is wrong."""
    ticks = pd.DataFrame({"time_s": 0.3 + 0.6 * np.arange(TICKS), "alpha_rad": 0.0})
    ticks = ticks.assign(v1_V=TRUE_V / 1.01, v2_V=TRUE_V / 2 / 1.01)
    bursts = np.zeros(len(ticks[::every]), streams.bursts_dtype(SAMPLES))
    bursts["time_s"], bursts["scale1_V"], bursts["scale2_V"] = ticks["time_s"][::every], 1e-7, 2e-7
    phase = 2 * np.pi * 0.16 * np.arange(SAMPLES)
    peak_V = np.sqrt(2) * SINC * TRUE_V[::every, None]
    bursts["counts1"] = np.rint(peak_V * np.sin(phase) / 1e-7)
    bursts["counts2"] = np.rint(peak_V / 2 * np.sin(phase + 0.3) / 2e-7)
    settings = [f"burst.samples={SAMPLES}", "voltmeter1.calibration=1", "voltmeter2.calibration=1"]
    config = load_config(settings=settings)
    return RunData("uid", config, pd.DataFrame(), ticks, read_rows=lambda _, which: bursts[which])


def test_every_burst_is_fitted_again_and_the_run_is_left_alone():
    run = make_run(every=1)
    ticks = refit(run).ticks
    np.testing.assert_allclose(ticks["v1_V"], TRUE_V, rtol=3e-8)
    np.testing.assert_allclose(ticks["v2_V"], TRUE_V / 2, rtol=3e-8)
    np.testing.assert_allclose(ticks["alpha_rad"], 0.3, atol=1e-7)
    np.testing.assert_array_equal(run.ticks["v1_V"], TRUE_V / 1.01)


def test_a_new_calibration_reaches_ticks_whose_bursts_were_not_kept():
    run = make_run(every=100)
    config = revise(run.config, settings=["voltmeter1.calibration=1.002"])
    ticks = refit(dataclasses.replace(run, config=config)).ticks
    np.testing.assert_allclose(ticks["v1_V"], 1.002 * TRUE_V, rtol=3e-8)


def test_bursts_whose_ticks_were_lost_are_left_out():
    run = make_run(every=1)
    ticks = refit(dataclasses.replace(run, ticks=run.ticks[5:-5])).ticks
    np.testing.assert_allclose(ticks["v1_V"], TRUE_V[5:-5], rtol=3e-8)


def test_data_without_bursts_is_refused():
    with pytest.raises(InputError, match="no raw bursts"):
        refit(dataclasses.replace(make_run(every=100), read_rows=None))
