"""What blinding scales must be just what changes with the unit of torque."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pandas as pd
import pytest

from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.scaling import scaled
from bigg.core.config import revise

FACTOR = 2.0
# These are torques over κ, which grows here too. Blinding leaves κ alone, so it must scale them.
OVER_KAPPA = ("twist_rad", "u_zero_rad", "drift_rad_s", "u_drift_rad_s")


def numbers(part, name="signal"):
    """Yield every array of floats within a signal, by its path."""
    if is_dataclass(part):
        part = {field.name: getattr(part, field.name) for field in fields(part)}
    if isinstance(part, list | tuple):
        part = dict(enumerate(part))
    if isinstance(part, dict | pd.DataFrame):
        for key, value in part.items():
            yield from numbers(value, f"{name}.{key}")
    elif np.asarray(part).dtype.kind == "f":
        yield name, np.asarray(part)


def measured(lab, mode, estimator, factor):
    """Measure the same motion, with the inertia and every torque `factor` times as large."""
    run = lab.run(mode, analysis__estimator=estimator, analysis__against=["tilt"])
    time_s = np.arange(0, run.ticks["time_s"].max(), 30.0)
    tilt = np.sin(time_s / 500) + np.random.default_rng(1).normal(0, 1e-3, len(time_s))
    settings = {"pendulum.inertia": factor * lab.inertia, "bridge.voltage": 5 * factor**0.5}
    for key in ("torque", "torque_walk"):
        settings[f"noise.{key}"] = factor * getattr(run.config.noise, key)
    volts = {key: factor**0.5 * run.ticks[key] for key in ("v1_V", "v2_V") if key in run.ticks}
    run = replace(
        run,
        config=revise(run.config, settings=settings),
        ticks=run.ticks.assign(**volts),
        environment=pd.DataFrame({"time_s": time_s, "tilt": tilt}),
    )
    return ANALYSES[mode].measure(run, run.config)


@pytest.mark.parametrize(
    ("mode", "estimator"), [("servo", "mean"), ("servo", "balance"), ("cavendish", "mean")]
)
def test_every_torque_in_a_signal_is_marked_as_one(lab, mode, estimator):
    noisy = lab.but(white_Nm=2e-11, angle_noise=2e-8, bridge_noise=2e-17)
    plain, larger = (measured(noisy, mode, estimator, factor) for factor in (1.0, FACTOR))
    marked = dict(numbers(scaled(plain, FACTOR)))
    assert {"signal.sd_Nm", "signal.couplings.tilt.value"} < marked.keys()
    for name, expected in numbers(larger):
        factor = FACTOR if name.removeprefix("signal.pendulum.") in OVER_KAPPA else 1
        np.testing.assert_allclose(marked[name], factor * expected, rtol=1e-3, err_msg=name)
