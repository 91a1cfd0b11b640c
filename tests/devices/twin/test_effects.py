"""Each effect that is on by default is really in the twin's data, at the size that the docs give.

Nothing here uses our own fits: the data meet scipy, and what a careless analysis would do.
"""

import numpy as np
import pytest
from scipy.optimize import curve_fit

from bigg import Session, load_config
from bigg.plans import g_run

pytestmark = pytest.mark.xdist_group("effects")

TRUE_NM = 6.6743e-11 * 467.045
K12, K13, K23 = 1.296e-12, -54.235e-12, 55.650e-12
OMEGA = 2 * np.pi * 8.28e-3
STIFFNESS = 0.07648 * OMEGA**2
ZERO_RAD = -20 * np.pi / 648000


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    config = load_config(settings={"twin.noise": 0, "schedule.swings": 2})
    with Session(config, tmp_path_factory.mktemp("store")) as session:
        session.RE(g_run(session.bench, duration="6h"))
    return session.store.load("latest")


def between(table, start_s, end_s):
    return table[table["time_s"].between(start_s, end_s)]


def sinusoid(time_s, y, omega=OMEGA):
    """Return the centre, the amplitude and the phase at the first time, with a free frequency."""
    t, scale = np.asarray(time_s) - np.asarray(time_s)[0], np.ptp(y)

    def model(t, centre, a, b, w):
        return centre + a * np.cos(w * omega * t) + b * np.sin(w * omega * t)

    z = (np.asarray(y) - np.mean(y)) / scale
    (centre, a, b, _), _ = curve_fit(model, t, z, (0, 0.3, 0.3, 1), xtol=1e-14, ftol=1e-14)
    return np.mean(y) + scale * centre, scale * np.hypot(a, b), np.arctan2(b, a)


def settled(run):
    return [between(run.ticks, d.start_s + 900, d.end_s - 1) for d in run.dwells.itertuples()]


def electric_Nm(v1, v2, alpha):
    return -(K12 * (v1**2 + v2**2 - 2 * v1 * v2 * np.cos(alpha)) + K13 * v1**2 + K23 * v2**2) / 2


def error_of(run, torque_Nm):
    """Return the relative error of ΔN from the first three dwells, given N_el from their ticks."""
    ccw, cw, again = (torque_Nm(ticks).mean() for ticks in settled(run)[:3])
    return (cw - (ccw + again) / 2) / TRUE_NM - 1


def dac_V(ticks, n):
    return 32.17 * (1 + ticks[f"dac{n}_V"] / 5)


def swing(run, pair, which):
    """Return the bridge's readings in a pair's first or last swing, and the frames around them."""
    own = run.bridge[run.bridge["pair"] == pair]
    readings = own[own["swing"] == own["swing"].iloc[which]]
    start_s, end_s = readings["time_s"].iloc[[0, -1]]
    return readings, between(run.frames, start_s - 1, end_s + 1)


def gradient(readings, frames):
    """Return |k| at the swing's centre, with no correction, and that centre."""
    angle_rad = np.interp(readings["time_s"] - 0.3, frames["time_s"], frames["angle_rad"])
    centre_rad = sinusoid(frames["time_s"], frames["angle_rad"])[0]
    curve = np.polynomial.Polynomial.fit(angle_rad, readings["capacitance_F"] * 1e12, 2)
    return abs(curve.deriv()(centre_rad)) * 1e-12, centre_rad, curve.deriv(2)(0) * 1e-12


def test_the_full_equation_gives_the_true_torque(run):
    assert abs(error_of(run, lambda t: electric_Nm(t.v1_V, t.v2_V, t.alpha_rad))) < 5e-6


def test_the_one_gradient_shortcut_is_wrong_by_a_percent(run):
    error = error_of(run, lambda t: -2 * K13 * (t.v1_V + t.v2_V) / 2 * (t.v1_V - t.v2_V) / 2)
    assert 0.008 < abs(error) < 0.02


def test_voltages_taken_from_the_dac_are_wrong_by_a_percent(run):
    ticks = settled(run)[0]
    ratios = [(ticks[f"v{n}_V"] / dac_V(ticks, n)).mean() - 1 for n in (1, 2)]
    assert ratios == pytest.approx([0.006, 0.004], abs=2e-4)
    error = error_of(run, lambda t: electric_Nm(dac_V(t, 1), dac_V(t, 2), t.alpha_rad))
    assert error == pytest.approx(-0.01, abs=1e-3)


@pytest.fixture(scope="module")
def burst(run):
    """The sample times, and the volts of both meters, in a burst of the first dwell; its tick."""
    row = next(each for each in run.bursts if each["time_s"] > run.dwells["start_s"][0] + 900)
    (tick,) = between(run.ticks, row["time_s"] - 0.1, row["time_s"] + 0.1).itertuples()
    volts = [row[f"counts{n}"] * row[f"scale{n}_V"] for n in (1, 2)]
    return 160e-6 * np.arange(1250), volts, tick


def test_aperture_and_bandwidth_lower_a_burst(burst):
    time_s, volts, tick = burst
    rms_V = sinusoid(time_s, volts[0], 2 * np.pi * 1000)[1] / np.sqrt(2)
    after_sinc = rms_V / 0.983632 / tick.v1_V
    assert (after_sinc**2 - 1) * 1e6 == pytest.approx(-770, abs=6)


@pytest.mark.parametrize("meter", [0, 1])
def test_a_fit_at_the_nominal_frequency_costs_330_ppm(burst, meter):
    time_s, volts, _ = burst
    turn = 2 * np.pi * 1000 * time_s
    waves = np.column_stack([np.cos(turn), np.sin(turn)])
    fixed_V = np.hypot(*np.linalg.lstsq(waves, volts[meter])[0])
    free_V = sinusoid(time_s, volts[meter], 2 * np.pi * 1000)[1]
    assert ((fixed_V / free_V) ** 2 - 1) * 1e6 == pytest.approx(-330, abs=60)


def test_the_drives_differ_in_phase(burst):
    time_s, volts, tick = burst
    lags_rad = [sinusoid(time_s, each, 2 * np.pi * 1000)[2] for each in volts]
    assert lags_rad[0] - lags_rad[1] == pytest.approx(0.02, abs=1e-4)
    assert tick.alpha_rad == pytest.approx(0.02, abs=1e-4)


def test_the_bridge_integrates_and_lags(run):
    readings, frames = swing(run, 12, 0)  # This pair has no curvature.
    assert (gradient(readings, frames)[0] / K12 - 1) * 1e6 == pytest.approx(-113, abs=3)
    angle_rad = np.interp(readings["time_s"], frames["time_s"], frames["angle_rad"])
    lag_rad = (
        sinusoid(readings["time_s"], -readings["capacitance_F"])[2]
        - sinusoid(readings["time_s"], angle_rad)[2]
    )
    assert lag_rad / OMEGA == pytest.approx(0.3, abs=0.005)


def test_a_tick_mean_shrinks_a_swing(run):
    _, frames = swing(run, 12, 0)
    ticks = between(run.ticks, *frames["time_s"].iloc[[0, -1]])
    of_ticks, of_frames = (sinusoid(t["time_s"], t["angle_rad"])[1] for t in (ticks, frames))
    assert of_frames == pytest.approx(730e-6, rel=0.1)
    assert (of_ticks / of_frames - 1) * 1e6 == pytest.approx(-40, abs=2)


@pytest.mark.parametrize(("pair", "k"), [(13, K13), (23, K23)])
def test_the_capacitance_curves_and_the_bridge_pulls_the_swing_aside(run, pair, k):
    found, centre_rad, curvature = gradient(*swing(run, pair, 0))
    assert curvature == pytest.approx(110e-12, rel=0.01, abs=0)
    assert abs(centre_rad - ZERO_RAD) == pytest.approx(30e-6, rel=0.05)
    assert (found / abs(k) - 1) * 1e6 + 113 == pytest.approx(60, abs=5)


def test_the_gradients_grow_by_20_ppm_a_day(run):
    first, last = swing(run, 12, 0), swing(run, 12, -1)
    days = (last[0]["time_s"].mean() - first[0]["time_s"].mean()) / 86400
    growth = gradient(*last)[0] / gradient(*first)[0] - 1
    assert growth == pytest.approx(20e-6 * days, abs=0.5e-6)  # This plain fit is no finer.


def test_the_pendulum_starts_swinging_about_20_arcseconds(run):
    frames = between(run.frames, 0, 200)
    centre_rad, amplitude_rad, _ = sinusoid(frames["time_s"], frames["angle_rad"])
    assert (centre_rad, amplitude_rad) == pytest.approx((ZERO_RAD, 240e-6), rel=0.01)


def test_the_frame_clock_is_50_ppm_off(run):
    time_s = run.frames["time_s"]
    assert np.ptp(time_s) / (len(time_s) - 1) / 0.04 - 1 == pytest.approx(50e-6, rel=1e-3)


def test_the_zero_drifts(run):
    ccw = settled(run)[::2]
    time_s = [ticks["time_s"].mean() for ticks in ccw]
    held_Nm = [-electric_Nm(t.v1_V, t.v2_V, t.alpha_rad).mean() for t in ccw]
    growth_Nm_s = -2.3e-10 * np.mean(held_Nm)  # Our constant gradients miss their growth.
    assert np.polyfit(time_s, held_Nm, 1)[0] - growth_Nm_s == pytest.approx(1e-16, rel=0.01, abs=0)
