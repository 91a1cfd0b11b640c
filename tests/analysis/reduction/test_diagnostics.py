import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg.analysis import diagnostics
from bigg.analysis.methods import ANALYSES


@pytest.fixture(scope="module")
def white(lab):
    run = lab.but(white_Nm=2e-11, angle_noise=2e-8, dwells=200).run(schedule__settle=300)
    return run, ANALYSES["servo"].measure(run, run.config)


def test_the_allan_deviation_of_white_noise_falls_as_the_root_of_time(white):
    table = diagnostics.allan_deviation(white[1])
    assert table["tau_s"].tolist() == [1800 * 2**n for n in range(6)]
    # m cycles weigh 2 m + 1 dwells, and share their last with the next m.
    m = table["tau_s"].to_numpy() / 1800
    expected = white[1].sd_Nm * np.sqrt((2 * m - 0.75) / 1.5) / m
    assert np.all(np.abs(table["deviation_Nm"] - expected) < 3 * table["u_Nm"])


def test_the_allan_deviation_is_that_of_allantools(white):
    import allantools

    table = diagnostics.allan_deviation(white[1])
    cycles_Nm = white[1].differences["difference_Nm"].to_numpy()[::2]
    taus = table["tau_s"].to_numpy() / 1800
    _, expected_Nm, _, _ = allantools.oadev(cycles_Nm, data_type="freq", taus=taus)
    assert np.allclose(table["deviation_Nm"], expected_Nm, rtol=1e-6, atol=0)


def test_the_spectrum_shows_the_torque_noise_and_above_resonance_the_angles(white, lab):
    table = diagnostics.spectra(*white)
    omega = 2 * math.pi * table["frequency_Hz"]
    stiffness = lab.inertia * (lab.omega**2 - omega**2)
    expected = np.hypot(2e-11, 2e-8 * stiffness) * math.sqrt(2 * lab.tick_s)
    ratio = table["torque_Nm_rtHz"] / expected
    for low_Hz, high_Hz in ((0, 0.015), (0.04, 0.1)):
        is_in = table["frequency_Hz"].between(low_Hz, high_Hz)
        assert ratio[is_in].mean() == pytest.approx(1, abs=0.06)
    assert table["angle_rad_rtHz"][-100:].mean() / 2e-8 == pytest.approx(1, abs=0.03)


def test_the_gradients_growth_shows_against_time(white, lab):
    table = diagnostics.gradients_against_time(white[1])
    for i, (_, blocks) in enumerate(table.groupby("pair")):
        assert blocks["n"].tolist() == [3, 3]
        truth = lab.k(i, blocks["time_s"].to_numpy())
        assert blocks["k_F_rad"].to_numpy() / truth == pytest.approx(1, abs=1e-5)


def test_a_torque_that_follows_the_temperature_gives_its_slope(lab):
    run = lab.but(dwells=40, drift=0).run("cavendish")
    time_s = run.ticks["time_s"].to_numpy()
    warming_K = np.sin(2 * math.pi * time_s / 6e4)
    run = replace(run, environment=pd.DataFrame({"time_s": time_s, "room_K": warming_K}))
    twist_rad = run.ticks["angle_rad"] - lab.zero_rad
    run.ticks["angle_rad"] += 1e-4 * warming_K * twist_rad
    signal = ANALYSES["cavendish"].measure(run, run.config)
    found = diagnostics.torque_against(run, signal)
    assert found.slope.value / lab.torque_Nm == pytest.approx(1e-4, rel=0.02)
    assert diagnostics.torque_against(run, signal, "disc_K").slope is None
