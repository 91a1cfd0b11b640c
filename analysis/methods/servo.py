"""The servo method: the pendulum is held still, and ΔN is the electric torque that holds it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bigg.analysis.budget.corrections import covers_bandwidth
from bigg.analysis.budget.ledger import Effect
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.checks import electrodes
from bigg.analysis.fits.transient import TERMS, fit_transient
from bigg.analysis.methods.base import MethodAnalysis
from bigg.analysis.methods.servo_noise import gradient_noise_Nm, loop_noise_Nm2_s
from bigg.analysis.physics.masses import nominal_torque_Nm
from bigg.analysis.reduction.couplings import gradient_couplings
from bigg.analysis.reduction.dwells import Dwells
from bigg.analysis.reduction.estimators import estimator_of, mean_squares_V2
from bigg.analysis.reduction.exclusions import Cut, Unusable
from bigg.analysis.reduction.gradients import MAIN_PAIRS, Gradient, gradients_for
from bigg.analysis.reduction.pendulum import checked_frequency_Hz, free_frequency_Hz
from bigg.analysis.reduction.rescaling import gains_at
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.settling import (
    CORRECTION,
    SMALLEST_CORRECTED,
    foreseen_error,
    seen_error,
    settling_doubts,
)
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.reduction.ticks import ANGLE_AND_DRIVE, Ticks
from bigg.analysis.reduction.torques import EquationOfMotion
from bigg.core.config import Config
from bigg.core.config.campaign import Gradients
from bigg.core.doubts import Doubt
from bigg.core.methods import SERVO
from bigg.core.schedule import Step
from bigg.core.streams import PAIRS, Flag

_SMALL_STEP = 1e-6  # Of the voltages, for a derivative.


class Servo(MethodAnalysis):
    """The torque is ½ Σ k ⟨ΔV²⟩, with the capacitance gradients k from the swings."""

    method = SERVO
    columns = ANGLE_AND_DRIVE
    mistakes: ClassVar = {
        2: "peak voltages in place of rms",
        8: "peak-to-peak voltages in place of rms",
        1 / 2: "a doubled angle, as of an optical lever's beam",
    }

    def measure(self, run: RunData, config: Config) -> Signal:
        ticks = Ticks(run.ticks, partial(gains_at, run, config))
        dwells = Dwells.average(run, config, SERVO.name, partial(_average_dwell, ticks, config))
        table, time_s = dwells.table, dwells.table["time_s"].to_numpy()
        held_rad = float(table["angle_rad"].median())
        gradients, swings, cut = gradients_for(run, ticks, held_rad, config)
        dwells.exclusions += cut
        dwells.doubts += gradient_doubts(time_s, gradients, config)

        free_Hz = free_frequency_Hz(run, config, swings) if len(swings) else None
        omega_rad_s = math.tau * checked_frequency_Hz(config, free_Hz, dwells.doubts)
        equation = EquationOfMotion(gradients, held_rad, omega_rad_s, config)
        weight = dwells.weigh(equation.terms(table).to_numpy()[:, :3].sum(axis=1))
        torque_Nm, parts = _torques(equation, dwells)

        # The blocks' own noise is counted with the gradients, so it is kept out of the scatter.
        per_k = equation.per_k(table)
        block_noise_Nm = sum(
            (g.at(time_s) - g.trend(time_s)) * per_k[pair] for pair, g in gradients.items()
        )
        share = np.abs(weight) / np.abs(weight).sum()
        parts["gradients"] = {
            f"k{pair}": Estimate(float(share @ g.at(time_s)), g.u_of(time_s, share))
            for pair, g in gradients.items()
        }
        if config.analysis.gradients is not None:  # The swings are none of this run's.
            lender = run.lender
            source = f"gradients of run {lender.uid[:8]}" if lender else "stated gradients"
            parts |= {"gradients_from": source, "borrowed_swings": swings}
            swings = pd.DataFrame()
        parts["gradient_couplings"] = gradient_couplings(run, config, swings, dwells.doubts)
        steady_Nm = torque_Nm - block_noise_Nm
        return dwells.signal(equation, ticks, free_Hz, torque_Nm, steady_Nm, swings=swings, **parts)

    def with_added(self, measurement: Measurement, difference_Nm: float) -> RunData:
        """The angle stays as it was if the voltages take up all of the torque at once."""
        ticks, signal = measurement.run.ticks, measurement.signal
        v1_V, v2_V, alpha_rad = (ticks[name].to_numpy(float) for name in self.columns[1:])
        k = np.array([signal.gradients[f"k{pair}"].value for pair in PAIRS])

        def held_Nm(shift_V: float) -> np.ndarray:
            return k @ mean_squares_V2(v1_V + shift_V, v2_V - shift_V, alpha_rad) / 2

        step_V = _SMALL_STEP * np.nanmax(v1_V)
        per_volt_Nm = (held_Nm(step_V) - held_Nm(-step_V)) / (2 * step_V)
        shift_V = np.zeros(len(ticks))
        for dwell in measurement.run.dwells_in(self.method.name).itertuples():
            rows = slice(*ticks["time_s"].searchsorted([dwell.start_s, dwell.end_s]))
            side = 0.5 if dwell.position == "ccw" else -0.5
            with np.errstate(divide="ignore"):  # The drive may be off in a dwell that is cut.
                shift_V[rows] = side * difference_Nm / per_volt_Nm[rows]
        shift_V[~np.isfinite(shift_V)] = 0.0
        ticks = ticks.assign(v1_V=v1_V + shift_V, v2_V=v2_V - shift_V)
        return replace(measurement.run, ticks=ticks)

    def sensitivities(self, measurement: Measurement) -> Iterator[Effect]:
        share = measurement.signal.voltmeter1_share
        if measurement.config.masses.sources_removed:
            share = 1.0  # With no torque to speak of, it is a ratio of noise, and does not matter.
        shares = {"voltmeter1": share, "voltmeter2": 2 - share}
        for name, power in shares.items():
            yield Effect(name, electric=(1 + measurement.input(f"budget.{name}")) ** -power)
        if power := sum(shares[name] for name in _uncalibrated_voltmeters(measurement)):
            gain = 1 + measurement.input("budget.voltmeter_bandwidth")
            yield Effect("voltmeter bandwidth", electric=gain**-power)
        yield Effect("bridge", electric=1 / (1 + measurement.input("budget.bridge")))
        if abs(error := measurement.signal.settling_error) > SMALLEST_CORRECTED:
            estimate = 1 + measurement.ledger.systematic("settling", CORRECTION)
            yield Effect.of_result("settling", 1 / (1 + error * estimate))

    def check_data(self, run: RunData, config: Config, signal: Signal) -> Iterator[Doubt]:
        yield from electrodes.voltages(run, config, signal)
        yield from electrodes.autocal_temperatures(run)
        yield from electrodes.voltmeter_complaints(run)
        yield from electrodes.gradients(run, config, signal)
        yield from super().check_data(run, config, signal)

    def doubts(self, measurement: Measurement) -> Iterator[Doubt]:
        if meters := _uncalibrated_voltmeters(measurement):
            keys = " and ".join(f"{name}.calibration" for name in meters)
            yield Doubt(
                "nominal_bandwidth",
                "The nominal voltmeter bandwidth limits this result.",
                f"Measure and set {keys}.",
            )
        settle_s = measurement.config.schedule.settle
        yield from settling_doubts(measurement.signal.settling_error, settle_s)

    def leak_Nm2_s(self, config: Config) -> float:
        return loop_noise_Nm2_s(config)

    def expected_signal(self, config: Config, steps: Sequence[Step]) -> Signal:
        signal = super().expected_signal(config, steps)
        u_Nm = gradient_noise_Nm(config, steps, signal)
        signal = replace(signal, electric_Nm=nominal_torque_Nm(config), u_gradients_Nm=u_Nm)
        transient = estimator_of(config).expected_transient(config, len(signal.dwells))
        return replace(signal, **transient)


def _average_dwell(ticks: Ticks, config: Config, start_s: float, end_s: float) -> dict[str, Any]:
    flags = ticks.flags(start_s, end_s)
    if Flag.UNLOCKED in flags:
        raise Unusable(Cut.LOST_LOCK, "lost lock")
    if Flag.SATURATED in flags:
        raise Unusable(Cut.SATURATED, "saturated")
    estimator = estimator_of(config)
    start_s += estimator.skipped_s(config, SERVO)
    if start_s >= end_s:
        raise Unusable(Cut.SHORT, "no longer than schedule.settle")
    return estimator.average(ticks.piece(start_s, end_s, ANGLE_AND_DRIVE), config)


def _torques(equation: EquationOfMotion, dwells: Dwells) -> tuple[np.ndarray, dict[str, Any]]:
    """Return each dwell's torque, and the parts of ΔN with their uncertainties, as in `Signal`."""
    table, weight, config = dwells.table, dwells.weight, equation.config
    terms, time_s = equation.terms(table), table["time_s"].to_numpy()
    electric, spring, inertial, per_delay = map(float, weight @ terms.to_numpy())
    u_gradients_Nm = math.hypot(*equation.gradient_errors_Nm(table) @ weight)
    by_v1_Nm = weight @ equation.by_v1_Nm(table)
    parts = {"voltmeter1_share": float(by_v1_Nm / electric) if electric else 1.0}
    if not any(each.gradients for each in config.effects):
        # Between the blocks the gradients stray as far as the blocks do, and all pairs together.
        strayed_Nm = _wander(equation.gradients) * weight * terms["electric"].to_numpy()
        per_block_Nm = strayed_Nm @ equation.gradients[13].shares(time_s)
        u_gradients_Nm = math.hypot(u_gradients_Nm, *per_block_Nm)

    if "missed_rad_s2" in table:
        missed_Nm = equation.inertia_kg_m2 * table["missed_rad_s2"].to_numpy()
        parts["settling_error"] = seen_error(missed_Nm, weight, electric + spring)
        # Noise may hide it. If our own loop drove the instruments, its model can still tell.
        if not parts["settling_error"] and dwells.run.is_ours:
            parts["settling_error"] = foreseen_error(dwells.run.config, config.schedule.settle)
    if "slices" in table and (fit := fit_transient(_slice_terms(equation, dwells), config)):
        # κ and I now come from the electric torque, so all of ΔN scales as that does.
        parts_Nm = np.array([spring, inertial, per_delay])
        whole_Nm = electric + float(parts_Nm @ fit.factors)
        return (terms["electric"] + terms[TERMS] @ fit.factors).to_numpy(), parts | {
            "electric_Nm": whole_Nm,
            "drive_share": electric / whole_Nm,
            "u_gradients_Nm": u_gradients_Nm * abs(whole_Nm / electric),
            "u_period_Nm": math.sqrt(max(parts_Nm @ fit.covariance @ parts_Nm, 0)),
            "slice_weights": {number: parts_Nm @ each for number, each in fit.per_torque.items()},
        }
    return terms.to_numpy()[:, :3].sum(axis=1), parts | {
        "electric_Nm": electric,
        "spring_Nm": spring,
        "inertial_Nm": inertial,
        "per_delay_Nm_s": per_delay,
        "u_gradients_Nm": u_gradients_Nm,
    }


def _slice_terms(equation: EquationOfMotion, dwells: Dwells) -> pd.DataFrame:
    """Return the terms in every slice of the dwells' transients, with each one's dwell."""
    table = dwells.table[dwells.weight != 0]
    each = list(table["slices"])
    counts = [len(one["angle_rad"]) for one in each]
    rows = table.loc[table.index.repeat(counts), ["number", "time_s", "start_s", "end_s"]]
    means = {name: np.concatenate([one[name] for one in each]) for name in each[0]}
    terms = equation.terms(pd.DataFrame(means | {"time_s": rows["time_s"].to_numpy()}))
    # Only gravity is constant. A torque that fades after each move would pass for a wrong κ.
    for channel, coefficient in dwells.channel_torques:
        change = channel.change(means["middle_s"], *rows[["start_s", "end_s"]].to_numpy().T)
        terms["electric"] -= coefficient.value * change
    return terms.assign(number=rows["number"].to_numpy())


def _uncalibrated_voltmeters(measurement: Measurement) -> list[str]:
    """Return the real voltmeters that rely on the nominal bandwidth correction."""
    if measurement.run.bench != "hardware" or covers_bandwidth(measurement):
        return []
    names = ("voltmeter1", "voltmeter2")
    return [name for name in names if getattr(measurement.config, name).calibration is None]


def _wander(gradients: dict[int, Gradient]) -> float:
    return max(gradients[pair].wander() for pair in MAIN_PAIRS)


def gradient_doubts(
    time_s: np.ndarray, gradients: dict[int, Gradient], config: Config
) -> Iterator[Doubt]:
    """Doubt measured gradients that are not well known at these times."""
    if isinstance(config.analysis.gradients, Gradients):
        return
    first_s = max(g.time_s[0] for g in gradients.values())
    last_s = min(g.time_s[-1] for g in gradients.values())
    if outside := np.count_nonzero((time_s < first_s) | (time_s > last_s)):
        how = "extrapolated" if last_s > first_s else "taken as constant, though they may drift"
        yield Doubt(
            "unbracketed",
            f"{outside} dwells lack a gradient block on one side; there the gradients are {how}.",
        )
    if wander := _wander(gradients):
        yield Doubt(
            "gradients_wander",
            f"The gradient blocks scatter by {wander * 1e6:.0f} ppm about a steady drift, more "
            "than their swings explain. What the gradients do between blocks is unknown.",
            "Look at them in `bigg report`, and shorten schedule.gradient_interval.",
        )
