"""Settings that cannot work are refused before anything moves or is stored, and still load."""

import pytest

from bigg import analyze, load_config
from bigg.study.simulate import simulate

SHORT = ["schedule.swings=1", "schedule.dwell=15min"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("masses.gamma=4670", "masses.gamma"),
        ("masses.gamma=1e300", "masses.gamma"),
        ("masses.gamma=1e-320", "masses.gamma"),
        ("masses.angle_ccw=60", "carousel.limit"),
        ("servo.setpoint=3e-3", "nearer set point"),
        ("servo.setpoint=-480e-6 twin.equilibrium=0", "nearer set point"),
        ("servo.setpoint=1", "autocollimator.range"),
        ("actuator.frequency=3125", "aliases"),
        ("actuator.frequency=6250", "aliases"),
        ("actuator.frequency=10000", "burst.aperture"),
        ("burst.interval=0.0005 burst.samples=400", "burst.interval"),
        ("actuator.frequency=50 burst.samples=16", "burst.samples"),
        ("actuator.bias=13.5", "bigg design --tune"),
        ("masses.gamma=2500", "bigg design --tune"),
        ("servo.lock_window=30e-6", "bigg design --tune"),
    ],
)
def test_a_run_is_refused_with_the_way_out(cli, settings, words):
    load_config(None, settings.split())
    options = [f"--set={each}" for each in (*SHORT, *settings.split())]
    status, _, err = cli("run", "--duration=3h", "--seed=1", *options)
    assert (status, words in " ".join(err.split())) == (2, True), err
    assert cli("runs", "--json")[1].strip() in ("", "[]")


@pytest.mark.parametrize(
    "settings",
    [
        "servo.setpoint=3e-3 twin.equilibrium=2.8e-3",
        "servo.setpoint=0 twin.initial_swing=600e-6",
        "actuator.frequency=3000",
        "actuator.frequency=4000",
        "actuator.bias=14.5",
    ],
)
def test_settings_near_those_limits_give_the_true_g(settings):
    config = load_config(None, [*SHORT, "twin.noise=0", *settings.split()])
    result = analyze(simulate(config, duration="2h"))
    assert result.G.value == pytest.approx(config.twin.G, rel=1e-5, abs=0)
    assert not any("fault" in warning for warning in result.warnings)
