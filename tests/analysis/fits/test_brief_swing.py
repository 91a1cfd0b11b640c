"""Against a pendulum that is stepped here, kick by kick."""

import numpy as np
import pytest
from scipy import signal

from bigg.analysis.fits.brief_swing import uncertainties
from bigg.analysis.fits.sines import fit_oscillation
from bigg.core.config import load_config

CONFIG = load_config(settings=["noise.torque_walk=0"])
OMEGA = 2 * np.pi * CONFIG.pendulum.frequency


@pytest.mark.parametrize(("amplitude", "shaking"), [(200e-6, 1), (5e-6, 1), (100e-6, 20)])
def test_the_errors_are_as_large_as_stated(amplitude, shaking):
    rng, frame_s, errors = np.random.default_rng(1), 0.04, []
    time_s = np.arange(6000) * frame_s
    for _ in range(60):
        torque = shaking * 5.21e-11 * rng.standard_normal(len(time_s))
        pushes = torque * frame_s**2 / CONFIG.inertia_kg_m2
        angle = signal.lfilter([1], [1, -2 * np.cos(OMEGA * frame_s), 1], pushes)
        angle += amplitude * np.cos(OMEGA * time_s + rng.uniform(0, 7))
        angle += 200e-9 * rng.standard_normal(len(time_s))
        ticks = [each.reshape(-1, 15).mean(axis=1) for each in (time_s, angle)]
        fit = fit_oscillation(*ticks, OMEGA)
        u = uncertainties(*ticks, fit, CONFIG)
        errors.append(np.divide((fit.centre, fit.omega_rad_s - OMEGA), u))
    assert np.sqrt(np.mean(np.square(errors), axis=0)) == pytest.approx([1, 1], abs=0.3)
