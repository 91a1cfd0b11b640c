"""Settings under which twin and forecast behave as a recorded campaign did, from its data alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.budget.blinding import blinded, envelope_of
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.checks.common import in_dwells
from bigg.analysis.commissioning.choices import with_loop
from bigg.analysis.diagnostics import Stretches, gradients_against_time, gravity_torques, zeros_Nm
from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.fits.outliers import readout_noise
from bigg.analysis.methods import ANALYSES, analyses_of
from bigg.analysis.methods.servo_noise import swing_noise_F_rad
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.pendulum import free_frequency_Hz
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config, revise, validate
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop, with_tuning
from bigg.core.methods import method_named
from bigg.core.rules import SWING_MARGIN
from bigg.servo.tune import gentle

FEWEST_DIFFERENCES = 8
TWIN_KEYS = {
    "angle": "angle_noise",
    "torque": "torque_noise",
    "torque_walk": "torque_walk",
    "capacitance": "bridge_noise",
}
"""For each key of `[noise]`, the one of `[twin]` that means the same."""

_BRIEF_PERIODS = 1 / 12  # Over so short a time, the angle's noise outweighs the torque's.
_KEYS = ("noise.angle", "noise.torque", "noise.torque_walk")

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


def measure_noise(run: RunData, config: Config) -> dict[str, float]:
    """Return the keys of `[noise]` that `run` can tell. Without swings, capacitance is not one.

    Each method that has enough differences counts by their number.
    """
    config = revise(config, settings={"analysis.estimator": "balance"})
    if any(analysis.method.senses_stiffness for analysis in analyses_of(run)):
        raise InputError(
            f"Run {run.uid[:8]} timed the swing, which does not tell the kinds of noise apart; "
            "name a run in Cavendish or servo mode."
        )
    # The true scatter, beside the one that the analysis shows, would give the factor away.
    envelope, signals, causes = envelope_of(run, config), [], ""
    for analysis in analyses_of(run):
        try:
            signals.append(blinded(analysis.measure(run, config), envelope))
        except InputError as error:
            causes += f" {error}"
    signals = [signal for signal in signals if len(signal.differences) >= FEWEST_DIFFERENCES]
    if not signals:
        raise InputError(
            f"It takes {FEWEST_DIFFERENCES} torque differences, dwell by dwell, to measure the "
            f"noise, and run {run.uid[:8]} has fewer; name a longer run.{causes}"
        )
    squares = pd.DataFrame([_noise_of(replace(run, config=config), x) for x in signals]) ** 2
    counts = squares.notna().mul([len(signal.differences) for signal in signals], axis=0)
    return (((squares * counts).sum() / counts.sum()) ** 0.5).to_dict()


def steady_scatter_Nm(signal: Signal) -> float:
    """Return the scatter of the differences without the noise of the few gradient blocks."""
    if not (signal.gradients and signal.scatter):
        return signal.sd_Nm
    return abs(signal.value_Nm) * math.sqrt(signal.scatter.bands[0].mean())


def _noise_of(run: RunData, signal: Signal) -> dict[str, float]:
    """The scatter of the dwells, and the quicker one within them, part walk from white noise."""
    config = run.config
    stretches = gravity_torques(run, signal, settle_s=0.0)
    frame_s, tick_s = config.servo.frame_time, stretches.tick_s
    angle_rad = readout_noise(np.concatenate(stretches.angles_rad)) * math.sqrt(tick_s / frame_s)
    most, period = min(map(len, stretches.torques_Nm)), config.period_s / tick_s
    units = [revise(config, settings={key: float(key == one) for key in _KEYS}) for one in _KEYS]
    # A vibration raises the noise from tick to tick, but not that of means, which is what counts.
    brief = _kernel(period * _BRIEF_PERIODS, most)
    most_rad2 = _quick_variance(stretches, signal, brief)
    most_rad2 /= kernel_variance_Nm2(brief, tick_s, units[0])
    found = {"angle": min(angle_rad, math.sqrt(most_rad2))}

    kernel = _kernel(period, most)
    quick = [kernel_variance_Nm2(kernel, tick_s, unit) for unit in units]
    slow = [_differences(signal, config).expected(unit)[0] ** 2 for unit in units]
    seen = [_quick_variance(stretches, signal, kernel), steady_scatter_Nm(signal) ** 2]
    model = np.array([quick, slow])
    rest = np.maximum(seen - model[:, 0] * found["angle"] ** 2, 0)
    kinds = model[:, 1:] / slow[1:]

    def misfit_at(levels: Levels) -> float:
        variances = kinds @ (1, *levels)
        return misfit(np.sum(rest / variances), len(rest), np.log(variances).sum())

    # The dwells' scatter is what a forecast needs, so that alone sets the size of the mixture.
    shares = np.array([1, *fit_levels(misfit_at, 1)])
    white, walk = shares / shares.sum() * rest[1] / slow[1:]
    found |= {"torque": math.sqrt(white), "torque_walk": math.sqrt(walk)}
    if len(signal.swings):
        found["capacitance"] = _swing_scatter_F_rad(signal.swings) / swing_noise_F_rad(config)
    return found


def _kernel(ticks: float, most: int) -> np.ndarray:
    """Return weights that compare two neighbouring stretches of up to so many ticks each."""
    half = np.hanning(min(max(round(ticks), 3), most // 2))
    return np.concatenate([half, -half]) / half.sum()


def _quick_variance(stretches: Stretches, signal: Signal, kernel: np.ndarray) -> float:
    """Return the variance of the kernel's output, less what repeats after every like move."""
    rows, positions = [], signal.dwells["position"].to_numpy()[stretches.dwells]
    for position, torque in zip(positions, stretches.torques_Nm, strict=True):
        pieces = torque[: len(torque) - len(torque) % len(kernel)].reshape(-1, len(kernel))
        rows += [(position, place, piece @ kernel) for place, piece in enumerate(pieces)]
    table = pd.DataFrame(rows, columns=["position", "place", "value"])
    return _pooled_variance(table, ["position", "place"], "value")


def _differences(signal: Signal, config: Config) -> Differences:
    """Return the differences as the forecast forms them."""
    dwells = signal.dwells
    is_next = dwells["start_s"].diff() < 1.5 * dwells["start_s"].diff().median()
    return ANALYSES[signal.mode].expected_differences(config, dwells, is_next.to_numpy())


def _swing_scatter_F_rad(swings: pd.DataFrame) -> float:
    """Return the scatter within the blocks, or if they are too short to show it, the fits' own."""
    if len(swings) - swings.groupby(["pair", "block"]).ngroups < 20:
        return math.sqrt((swings["u_k_F_rad"] ** 2).mean())
    return math.sqrt(_pooled_variance(swings, ["pair", "block"], "k_F_rad"))


def _pooled_variance(table: pd.DataFrame, keys: list[str], column: str) -> float:
    groups = table.groupby(keys)[column]
    squares = ((table[column] - groups.transform("mean")) ** 2).sum()
    return float(squares / (len(table) - groups.ngroups))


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
