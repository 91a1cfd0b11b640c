"""Campaigns whose signals are given, so that all that follows the measurement is tested alone."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.core.config import load_config, revise
from bigg.core.errors import InputError

_HARDWARE = {"masses.gamma": 467.045, "pendulum.inertia": 0.07648}  # It takes no run without.
_numbers = itertools.count(1)


@pytest.fixture(autouse=True)
def envelopes(tmp_path, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    return tmp_path / "envelopes"


def _signal(mode, torque_Nm, u_Nm, first):
    start_s = 1800.0 * (first + np.arange(5))
    dwells = pd.DataFrame(
        {
            "number": first + 1 + np.arange(5),
            "time_s": start_s + 870,
            "start_s": start_s,
            "end_s": start_s + 1740,
            "position": ["ccw", "cw", "ccw", "cw", "ccw"],
            "torque_Nm": torque_Nm / 2 * np.array([1, -1, 1, -1, 1]),
            "weight": np.array([1, -3, 4, -3, 1]) / 6,
        }
    )
    is_servo = mode == "servo"
    return Signal(
        mode=mode,
        estimator="mean",
        electric_Nm=torque_Nm * is_servo,
        voltmeter1_share=0.9,
        spring_Nm=torque_Nm * (not is_servo),
        inertial_Nm=0.0,
        per_delay_Nm_s=0.0,
        u_torque_Nm=u_Nm,
        dof=math.inf,
        u_gradients_Nm=0.0,
        u_period_Nm=0.0,
        sd_Nm=3.5e-12,
        dwells=dwells,
        differences=pd.DataFrame({"time_s": start_s[1:4], "difference_Nm": torque_Nm}),
        triples=Differences.form(
            start_s + 870, np.full(5, 1740), np.arange(5) % 2 == 0, np.full(5, True)
        ),
        gradients={f"k{pair}": Estimate(5e-11, 1e-15) for pair in (12, 13, 23) if is_servo},
        frequency_Hz=None if is_servo else Estimate(8.28e-3, 1e-9),
    )


@pytest.fixture
def campaign(monkeypatch):
    """Return a maker of runs in which the given methods measure the given ΔN."""

    def measure(self, run, config):
        mode = self.method.name
        if run.metadata["signals"][mode] is None:
            raise InputError("too few dwells.")
        return run.metadata["signals"][mode]

    for analysis in ANALYSES.values():
        monkeypatch.setattr(type(analysis), "measure", measure)
        monkeypatch.setattr(type(analysis), "check_data", lambda *_: ())

    def make(settings=(), *, file=None, u=3e-13, bench="twin", environment=None, **torques_Nm):
        signals = {
            mode: torque_Nm if torque_Nm is None else _signal(mode, torque_Nm, u, 5 * i)
            for i, (mode, torque_Nm) in enumerate((torques_Nm or {"servo": 31.172e-9}).items())
        }
        more = {} if environment is None else {"environment": pd.DataFrame(environment)}
        return RunData(
            uid=f"{next(_numbers):08x}-0000",
            config=revise(
                load_config(None, _HARDWARE if bench == "hardware" else ()), file, settings
            ),
            dwells=pd.DataFrame({"mode": np.repeat(list(signals), 5), "position": "ccw"}),
            ticks=pd.DataFrame(),
            metadata={"bench": bench, "signals": signals},
            **more,
        )

    return make
