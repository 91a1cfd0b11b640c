"""Each effect of the troubled twin against its closed form. None of our own fits is used."""

import math
from importlib.resources import files

import numpy as np
import pytest
from scipy import stats
from scipy.signal import welch

from bigg import Session, load_config
from bigg.core.errors import InputError
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.lab_devices import Tiltmeter

OMEGA = 2 * np.pi * 8.28e-3
STIFFNESS = 0.07648 * OMEGA**2
CCW_DEG = 18.835
GRAVITY_NM = 6.6743e-11 * 467.045 / 2
QUIET = dict.fromkeys(
    (
        *("frame_clock_error", "equilibrium", "drift", "gradient_drift", "contact_potential"),
        *("initial_swing", "angle_noise", "torque_noise", "torque_walk", "bridge_noise", "phase"),
        "voltmeter_noise",
    ),
    0,
) | {"voltmeter_clock_errors": [0, 0]}
TROUBLED = str(files("bigg") / "examples" / "troubled.toml")


def apparatus(settings=None, **twin):
    twin = {f"twin.{key}": x for key, x in (QUIET | twin).items()}
    return Apparatus(load_config(settings=twin | {"pendulum.q": 1e15} | (settings or {})), 0)


def without_masses(settings=None, **twin):
    """Away from the extrema they add to the stiffness, which these closed forms leave out."""
    return apparatus({"masses.sources_removed": True} | (settings or {}), **twin)


def readings(world, count, step_s):
    start_s, angles_rad = world.w["time_s"] + 1e-6, np.empty(count)
    for i in range(count):
        world.advance(start_s + step_s * (i + 1))
        angles_rad[i] = world.reading_rad()
    return angles_rad


def torques_Nm(world, count=1, step_s=2.0):
    """Three angles of an undamped oscillator give its torque, at the time of the middle one."""
    x, cos = readings(world, count + 2, step_s), math.cos(OMEGA * step_s)
    return STIFFNESS * (x[2:] - 2 * cos * x[1:-1] + x[:-2]) / (2 - 2 * cos)


def move(world, angle_deg, seconds=60.0):
    world.move_carousel(angle_deg, abs(angle_deg - world.carousel_deg()) / seconds)
    world.advance(world.time_s + seconds)


def drive(world, bias_V, frequency_Hz=1000.0):
    """Both electrodes alike, so that only k13 + k23 pulls."""
    for channel in (0, 1):
        world.set_frequency(channel, frequency_Hz)
        world.set_generator(channel, bias_V / 18.2, 0.0, 0.0)
    world.set_contacts(frozenset({"1-drive", "2-drive", "3-ground"}))


def near(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    "keys", [("tilt_coupling", "carousel_tilt"), ("magnetic_coupling", "source_field")]
)
def test_tilt_and_field_follow_the_masses(keys, side):
    world = apparatus(**dict(zip(keys, (-4e-3, 50e-9), strict=True)))
    move(world, side * CCW_DEG)
    assert torques_Nm(world)[0] - side * GRAVITY_NM == near(side * -4e-3 * 50e-9)


@pytest.mark.parametrize(("side", "seconds"), [(1, 60), (-1, 60), (1, 30)])
def test_the_motor_warms_by_direction_and_speed_and_pushes_through_the_gas(side, seconds):
    world = apparatus(motor_heat=[0.6, 0.2], heat_coupling=1e-5, pressure=3e-4)
    move(world, -side * CCW_DEG)
    world.advance(30000)  # It cools.
    move(world, side * CCW_DEG, seconds)
    power_K_s = (0.6 if side > 0 else 0.2) / 60 * (60 / seconds) ** 2
    warming_K = power_K_s * 900 * (1 - math.exp(-seconds / 900))
    expected_Nm = 1e-5 * 3e-4 * warming_K * np.exp(-2.0 * np.arange(2, 502) / 900)
    assert torques_Nm(world, 500) - side * GRAVITY_NM == near(expected_Nm, 2e-3)


def test_the_zero_the_gradients_and_the_thermometer_follow_the_day():
    world = without_masses(room_cycle=0.5, zero_per_kelvin=2e-11, gradients_per_kelvin=1e-3)
    driven = without_masses(room_cycle=0.5, gradients_per_kelvin=1e-3, **LINEAR)
    drive(driven, 30.0)
    for hour in (2, 6, 15):
        room_K = 0.5 * math.sin(2 * math.pi * hour / 24)
        for each in (world, driven):
            each.advance(3600 * hour - 4)
        assert torques_Nm(world)[0] == near(2e-11 * room_K, 1e-3)
        assert torques_Nm(driven)[0] / pull_Nm(30.0) - 1 == near(1e-3 * room_K, 1e-3)
        assert world.temperatures_K()[2] - 293.15 == near(room_K, 1e-3)


LINEAR = {"curvatures": [0, 0, 0], "transformer_errors": [0, 0]}


def pull_Nm(volts_V):
    return -(-54.235e-12 + 55.650e-12) * volts_V**2 / 2


@pytest.mark.parametrize(
    ("twin", "seen"),
    [({"bias_coupling": 1e-6}, 1.0), ({"room_cycle": 1, "gradients_per_kelvin": 1e-3}, 1.001)],
)
def test_the_bridge_sees_the_day_but_not_the_bias(twin, seen):
    world = without_masses(initial_swing=700e-6, bridge_delay=0, **LINEAR, **twin)
    drive(world, 30.0)
    drive(world, 0.0)
    world.set_contacts(frozenset({"1-high", "3-low", "2-ground"}))
    world.advance(6 * 3600 + 1e-6)
    mean_rad = 700e-6 * math.cos(OMEGA * (world.time_s - 0.5)) * np.sinc(OMEGA / 2 / np.pi)
    assert (world.capacitance_F() - 22e-12) / mean_rad == near(54.235e-12 * seen)


def test_the_gradients_follow_the_square_of_the_bias_that_is_set():
    world = without_masses(bias_coupling=1e-6, **LINEAR)
    for bias_V in (20.0, 35.0):
        drive(world, bias_V)
        assert torques_Nm(world)[0] == near(pull_Nm(bias_V) * (1 + 1e-6 * bias_V**2))


def test_cables_and_voltmeters_follow_the_square_of_the_frequency_that_is_set():
    world = without_masses(cable_error=-1e-3, voltmeter_bandwidths=[30e3, 36e3], **LINEAR)
    for frequency_Hz in (500.0, 2500.0):
        drive(world, 30.0, frequency_Hz)
        assert torques_Nm(world)[0] == near(pull_Nm(30 * (1 - 1e-3 * (frequency_Hz / 1e3) ** 2)))
        for channel, corner_Hz in enumerate((30e3, 36e3)):
            rms_V = world.burst_V(channel, 1250, 160e-6, 100e-6).std()
            gain = np.sinc(frequency_Hz * 100e-6) / math.hypot(1, frequency_Hz / corner_Hz)
            assert rms_V == near(30 * gain)


def test_the_periodic_error_is_a_function_of_the_angle_that_the_autocollimator_sees():
    errors = [
        {"amplitude": 25e-9, "period": 48e-6, "phase": 1},
        {"amplitude": 1e-8, "period": 2e-5},
    ]
    world = without_masses(initial_swing=400e-6, equilibrium=1e-4, periodic_errors=errors)
    x = 1e-4 + 400e-6 * np.cos(OMEGA * 0.2 * np.arange(1, 601))
    expected = 25e-9 * np.sin(2 * np.pi * x / 48e-6 + 1) + 1e-8 * np.sin(2 * np.pi * x / 2e-5)
    assert readings(world, 600, 0.2) - x == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("inertia", [0.07648, 0.07648 * 75.3 / 357])
def test_the_nonlinearity_holds_over_the_balances_own_deflection(inertia):
    truth = apparatus({"pendulum.inertia": inertia}, angle_nonlinearity=100e-6).truth
    cos = np.cos(np.linspace(0, 2 * np.pi, 64, endpoint=False))

    def read(x):
        return x * (truth.angle_gain + truth.angle_cubic * x**2)

    deflection_rad = GRAVITY_NM / (inertia * OMEGA**2)
    assert read(deflection_rad + 60e-6 * cos).mean() / deflection_rad - 1 == near(100e-6)
    assert 2 * (read(730e-6 * cos) * cos).mean() == near(730e-6, 1e-12)


def test_a_nonlinearity_that_no_cubic_can_give_is_refused():
    with pytest.raises(InputError, match=r"change swing\.amplitude"):
        apparatus({"swing.amplitude": 121.5e-6}, angle_nonlinearity=1e-5)


def test_the_start_and_the_end_of_a_move_each_excite_the_pendulum_mode():
    worlds = [apparatus(pendulum_mode_leak=x, pendulum_mode_frequency=1.21) for x in (3e-7, 0)]
    for world in worlds:
        world.move_carousel(CCW_DEG, CCW_DEG / 20)  # At 1.5 times the speed of a move of 60 s.
    leaked_rad = np.subtract(*(readings(world, 1000, 0.08) for world in worlds))
    time_s = 0.08 * np.arange(1, 1001)

    def ringing(t):
        return (t > 0) * np.exp(-t / 300) * np.sin(2 * np.pi * 1.21 * t)

    assert leaked_rad == pytest.approx(4.5e-7 * (ringing(time_s) - ringing(time_s - 20)), abs=1e-13)


def test_flicker_has_the_stated_density_over_two_decades():
    torque_Nm = torques_Nm(apparatus(torque_flicker=1e-12), 50000, 8.0)
    frequency_Hz, power = welch(torque_Nm, fs=1 / 8, nperseg=4096)
    for low_Hz in (1e-4, 5e-4, 2.5e-3):
        band = (frequency_Hz > low_Hz) & (frequency_Hz < 4 * low_Hz)
        assert (power * frequency_Hz)[band].mean() == near(1e-24, 0.2)


def test_the_zero_slips_at_the_stated_rate_with_heavy_tails():
    world = without_masses(slip_size=3e-12, slip_interval=200)
    steps = np.diff(torques_Nm(world, 60000, 2.56)) / 3e-12
    # A slip shows in up to three neighbouring steps, which add up to it.
    moves = np.abs(steps) > 1e-6
    starts = np.flatnonzero(moves & ~np.r_[False, moves[:-1]])
    sizes = np.add.reduceat(steps, starts)
    assert len(sizes) == near(60000 * 2.56 / 200, 0.12)
    assert stats.kstest(sizes, stats.t(3).cdf).pvalue > 0.01
    assert stats.kstest(sizes, stats.norm(0, sizes.std()).cdf).pvalue < 0.01


def test_the_new_noises_leave_the_old_ones_as_they_were():
    plain, troubled = (
        apparatus(angle_noise=200e-9, torque_flicker=size, slip_size=size) for size in (0, 1e-30)
    )
    assert readings(plain, 50, 60) == pytest.approx(readings(troubled, 50, 60), abs=1e-20)


@pytest.fixture
def bench(tmp_path):
    with Session(load_config(TROUBLED), tmp_path, seed=1) as session:
        yield session.bench


@pytest.mark.parametrize(
    ("actuator", "value", "sensor", "change", "noise", "coupling"),
    [
        ("tilt_stage_rad", -2e-5, "tilt_rad", -2e-5, 5e-9, 4e-5),
        ("coil_A", 0.5, "field_T", 25e-6, 1e-9, 1.5e-5),
        ("heater_W", 10, "motor_K", 10 * (1 - math.exp(-1)), 2e-3, 1.5e-7 * 1e-4),
    ],
)
def test_each_actuator_moves_its_sensor_and_the_torque(
    tmp_path, actuator, value, sensor, change, noise, coupling
):
    off = QUIET | dict.fromkeys(("room_cycle", "torque_flicker", "slip_size"), 0)
    settings = {f"twin.{key}": x for key, x in off.items()} | {"twin.periodic_errors": []}
    with Session(load_config(TROUBLED, settings), tmp_path, seed=1) as session:
        bench = session.bench
        before = [bench.devices[sensor].get() for _ in range(2000)]
        bench.devices[actuator].set(value).wait()
        bench.clock.sleep(900)
        after = [bench.devices[sensor].get() for _ in range(2000)]
        assert np.std(after) == near(noise, 0.06)
        assert np.mean(after) - np.mean(before) == near(change, 1e-3)
        angles_rad = []
        for _ in range(3):
            angles_rad.append(bench.simulation.world.reading_rad())
            bench.clock.sleep(math.pi / OMEGA / 2)
        # Half a period apart, the swing cancels. The heater has gone on warming for 30 s.
        torque_Nm = STIFFNESS * (angles_rad[0] + angles_rad[2]) / 2
        assert torque_Nm == near(coupling * change, 0.025)


def test_an_actuator_refuses_what_it_cannot_do_and_is_parked(bench):
    bench.heater_W.put(5)
    for wrong in (-1, 21, math.nan, "5"):
        with pytest.raises(InputError, match="heater_W takes 0 to 20 W"):
            bench.heater_W.set(wrong)
    assert bench.heater_W.get() == 5
    bench.close()
    assert bench.heater_W.get() == 0


def test_a_sensor_tells_its_subscribers(bench):
    seen = []
    bench.tilt_rad.subscribe(lambda value, **_: seen.append(value), run=False)
    assert [bench.tilt_rad.get()] == seen


def test_a_simulated_sensor_says_that_it_needs_the_twin():
    with pytest.raises(InputError, match="only on the twin"):
        Tiltmeter(name="tilt_rad").read()
