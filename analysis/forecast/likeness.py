"""Settings under which the twin behaves as a recorded campaign did. They rest on its data alone."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.checks.common import in_dwells
from bigg.analysis.commissioning.choices import with_loop
from bigg.analysis.diagnostics.stability import gradients_against_time, zeros_Nm
from bigg.analysis.forecast.measured_noise import TWIN_KEYS, measure_noise, steady_scatter_Nm
from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.pendulum import free_frequency_Hz
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, revise, validate
from bigg.core.loop import configured_loop, with_tuning
from bigg.core.methods import method_named
from bigg.core.rules import SWING_MARGIN
from bigg.servo.tune import gentle

# What describes the balance. [devices] must stay out, since those are real even beside a twin.
_KEPT: dict[str, Any] = {
    **dict.fromkeys(("pendulum", "masses", "actuator", "servo", "swing", "schedule"), True),
    **dict.fromkeys(("noise", "burst", "budget", "corrections", "blinding"), True),
    "analysis": {"estimator", "outlier_sigma"},
    "autocollimator": {"range"},
    "bridge": {"integration_time", "voltage"},
    "carousel": {"limit"},
}
_UNSEEN_EXCESS = 0.05  # Of the scatter. A loop that adds less is slow, and no run tells them apart.
_CLEAR = 3.0  # Standard uncertainties. A slower decay is not told from none.

Figures = Iterator[tuple[str, Any]]


def measured_settings(measurements: Sequence[Measurement]) -> dict[str, Any]:
    """Return, by key, all that one campaign's methods tell of the balance and of its schedule."""
    run, config = measurements[0].run, measurements[0].config
    signals = [each.signal for each in measurements]
    found: dict[str, Any] = {}
    for signal in signals:  # Free dwells come last, and their frequency is the better one.
        found |= {f"actuator.{name}": k.value for name, k in signal.gradients.items()}
        if len(signal.swings):
            found["pendulum.frequency"] = free_frequency_Hz(run, config, signal.swings).value
            found |= _electrodes(signal)
        elif signal.frequency_Hz:
            found["pendulum.frequency"] = signal.frequency_Hz.value
        if not run.is_ours:
            found |= _habits(run, signal)
    config = revise(config, settings=found)
    found |= {f"noise.{key}": level for key, level in measure_noise(run, config).items()}
    pendulum = signals[-1].pendulum
    if pendulum and (q := pendulum.q) and q.value > _CLEAR * q.u:
        found["pendulum.q"] = q.value
    found["twin.drift"] = _slope(signals[0].dwells["time_s"], zeros_Nm(signals[0]))
    return {key: _rounded(key, value) for key, value in found.items()}


def twin_like(measurement: Measurement, measured: dict[str, Any]) -> Config:
    """Return the campaign's balance on the twin, with the `measured` settings."""
    stated = validate(measurement.config.model_dump(include=_KEPT, exclude_unset=True))
    config = revise(stated, settings=measured)
    if not measurement.run.is_ours:
        config = _with_our_loop(measurement, config)
    truth = {f"twin.{TWIN_KEYS[key]}": level for key, level in config.noise}
    truth["twin.equilibrium"] = config.servo.setpoint or 0.0
    truth["twin.initial_swing"] = config.swing.cavendish_amplitude
    return revise(config, settings=truth)


def _with_our_loop(measurement: Measurement, config: Config) -> Config:
    """Another program's limits and loop are not recorded, so ours are made to suit."""
    run, signal = measurement.run, measurement.signal
    swing_rad = max(np.ptp(run.ticks["angle_rad"].dropna()), config.swing.amplitude)
    limits = {
        "autocollimator.range": max(config.autocollimator.range, SWING_MARGIN * swing_rad),
        "actuator.max_voltage": max(config.actuator.max_voltage, 2.2 * config.actuator.bias),
    }
    config = _revised(config, limits)
    is_stated = run.is_described_by(measurement.config.servo, "kp", "kd", "ki")
    if not method_named(signal.mode).is_locked:
        return config if is_stated else with_tuning(config, gentle(configured_loop(config)))
    is_mean = config.analysis.waits_to_settle
    if not is_stated:  # A mean feels the loop, and ours may add what the other did.
        excess = steady_scatter_Nm(signal) / signal.triples.expected(config)[0] - 1
        tuned = with_loop(config, max(excess, _UNSEEN_EXCESS) if is_mean else None)
        config = revise(tuned, settings={"schedule": config.schedule.model_dump()})
    return _with_loop_noise(signal, config) if is_mean else config


def _with_loop_noise(signal: Signal, config: Config) -> Config:
    """Raise noise.torque by what the other loop adds to a mean, beyond what ours does."""
    unit = revise(config, settings={"noise": {"angle": 0, "torque": 1, "torque_walk": 0}})
    ours_Nm, per_unit = (
        signal.triples.expected(ANALYSES[signal.mode].with_leak(each))[0] for each in (config, unit)
    )
    excess_Nm = math.sqrt(max(steady_scatter_Nm(signal) ** 2 - ours_Nm**2, 0)) / per_unit
    return _revised(config, {"noise.torque": math.hypot(config.noise.torque, excess_Nm)})


def _electrodes(signal: Signal) -> Figures:
    pairs = signal.swings.groupby("pair")
    yield "twin.curvatures", pairs["curvature_F_rad2"].mean().tolist()
    if (capacitances_F := pairs["capacitance_F"].mean()).min() > 0:  # A bridge may null them.
        yield "twin.capacitances", capacitances_F.tolist()
    blocks = gradients_against_time(signal).query("pair != 12")
    growth = blocks["k_F_rad"] / blocks.groupby("pair")["k_F_rad"].transform("mean")
    yield "twin.gradient_drift", _slope(blocks["time_s"], growth) if len(blocks) > 2 else 0.0


def _habits(run: RunData, signal: Signal) -> Figures:
    """Yield how another program ran the balance. Our own runs record that."""
    dwells, swings = signal.dwells, signal.swings
    yield "schedule.dwell", dwells["start_s"].diff().median()
    if (move_s := (dwells["start_s"] - dwells["end_s"].shift()).median()) > 0:
        yield "schedule.move", move_s
    if method_named(signal.mode).swings_freely:
        yield "swing.cavendish_amplitude", math.sqrt((dwells["amplitude_rad"] ** 2).mean())
        return
    sides_V = [np.concatenate(in_dwells(run, dwells, name)) for name in ("v1_V", "v2_V")]
    yield "actuator.bias", np.nanmedian(sum(sides_V)) / 2
    if swings.empty:  # The gradients were stated, or are another run's.
        return
    yield "swing.amplitude", swings["amplitude_rad"].median()
    lengths_s = run.bridge.groupby("swing")["time_s"].agg(np.ptp)
    yield "swing.periods", max(lengths_s.median() * swings["frequency_Hz"].median(), 1.0)
    counts = swings.groupby(["pair", "block"]).size()
    yield "schedule.swings", round(counts[13].median())
    yield "schedule.swings_12", round(counts[12].median())
    if (starts_s := swings.groupby("block")["time_s"].min()).size > 1:
        yield "schedule.gradient_interval", starts_s.diff().max()


def _slope(time_s: Any, values: Any) -> float:
    return float(np.polyfit(time_s, values, 1)[0])


def _revised(config: Config, settings: dict[str, Any]) -> Config:
    return revise(config, settings={key: _rounded(key, x) for key, x in settings.items()})


def _rounded(key: str, value: Any) -> Any:
    """Keep three digits, which no blinding factor shows in, except where G depends on more."""
    if isinstance(value, list):
        return [_rounded(key, each) for each in value]
    digits = 7 if key.startswith(("pendulum.frequency", "actuator.k", "schedule")) else 3
    return value if isinstance(value, int) else float(f"{value:.{digits}g}")
