"""What a campaign will take and give, before it runs. docs/forecast.md has the equations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bigg.analysis.budget.combine import combine, weighted
from bigg.analysis.budget.corrections import Case
from bigg.analysis.budget.evaluation import evaluate
from bigg.analysis.budget.ledger import BudgetLine, Ledger
from bigg.analysis.fits.transient import FEWEST_SLICES, slice_windows
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.gradients import Gradient
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.settling import (
    SETTLED_PERIODS,
    foreseen_error,
    periodic_response,
    settling_warnings,
)
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.reduction.torques import balance_window, mean_squares_V2
from bigg.core.config import Config, revise
from bigg.core.config.rules import check_bench, check_run
from bigg.core.errors import InputError
from bigg.core.footprint import stored_bytes
from bigg.core.loop import configured_loop
from bigg.core.schedule import Step, remaining_steps, swing_s

NOMINAL_G = 6.6743e-11  # CODATA 2022. It sizes the torque that the noise is held against.


@dataclass(frozen=True)
class Forecast:
    """A campaign's steps, and the uncertainties that `config.noise` and the budget predict."""

    config: Config
    mode: str
    steps: tuple[Step, ...]
    bytes: float
    signals: dict[str, Signal]
    """By each method, what the analysis should find."""
    u_a_relative: float
    """Statistical uncertainty of G; without source masses, of ΔN over the one with them."""
    u_relative: float
    budget: tuple[BudgetLine, ...]

    @property
    def duration_s(self) -> float:
        return self.steps[-1].end_s

    @property
    def longest_interval_s(self) -> float:
        """From the start of one gradient block to the start of the next."""
        starts_s = [step.start_s for step in self.steps if step.kind == "block"]
        return float(np.diff(starts_s).max(initial=0.0))

    @property
    def warnings(self) -> list[str]:
        """What the uncertainties do not cover."""
        if self.mode == "cavendish" or self.config.analysis.estimator != "mean":
            return []
        settle_s = self.config.schedule.settle
        return settling_warnings(foreseen_error(self.config, settle_s), settle_s)


def forecast(config: Config, mode: str, duration_s: float) -> Forecast:
    """Return the timeline of a campaign in which nothing goes wrong, and its uncertainty."""
    check_bench(config)
    check_run(config, mode, duration_s)
    steps = tuple(remaining_steps(config, mode, duration_s))
    signals = expected_signals(config, steps)
    # These two corrections depend on conditions that only the run can record.
    unknown = {f"corrections.{name}.enabled": False for name in ("thermal_expansion", "pressure")}
    known = revise(config, settings={**unknown, "masses.sources_removed": False})
    ledger, run = Ledger(), RunData("", known, pd.DataFrame(), pd.DataFrame())
    evaluations = [evaluate(Case(run, known, signal, ledger)) for signal in signals.values()]
    results = [each.torque_Nm / each.gamma for each in evaluations]
    G = weighted(results, combine(results).weights)
    return Forecast(
        config=config,
        mode=mode,
        steps=steps,
        bytes=stored_bytes(config, steps[-1].end_s),
        signals=signals,
        u_a_relative=ledger.u_statistical(G) / G.x,
        u_relative=G.u / G.x,
        budget=ledger.budget(G),
    )


def expected_signals(config: Config, steps: Sequence[Step]) -> dict[str, Signal]:
    """Return what `measure` should find by each method, on average, after these steps."""
    modes = dict.fromkeys(step.mode for step in steps if step.kind == "dwell")
    return {mode: _expected_signal(config, steps, mode) for mode in modes}


def swing_noise_F_rad(config: Config) -> float:
    """Return the scatter of one swing's gradient, for a bridge noise of 1 F in 1 s."""
    return math.sqrt(2 / swing_s(config)) / config.swing.amplitude


def expected_differences(
    config: Config, mode: str, dwells: pd.DataFrame, follows: np.ndarray
) -> Differences:
    """Return the differences that the estimator forms of dwells: start_s, end_s, position."""
    start_s, end_s = dwells["start_s"].to_numpy(), dwells["end_s"].to_numpy()
    span_s = end_s - start_s
    if config.analysis.estimator == "balance":
        window = balance_window(config, round(span_s.mean() / config.tick_s), config.tick_s)
        span_s = np.full(len(dwells), config.tick_s / (window @ window))
    elif mode == "servo":
        start_s, span_s = start_s + config.schedule.settle, span_s - config.schedule.settle
    is_ccw = (dwells["position"] == "ccw").to_numpy()
    return Differences.form((start_s + end_s) / 2, span_s, is_ccw, follows)


def _expected_signal(config: Config, steps: Sequence[Step], mode: str) -> Signal:
    places = np.array([i for i, step in enumerate(steps) if step.mode == mode])
    own = [steps[i] for i in places]
    dwells = pd.DataFrame(
        {
            "start_s": [step.start_s + config.schedule.move for step in own],
            "end_s": [step.end_s for step in own],
            "position": [step.position for step in own],
        }
    )
    follows = np.diff(places, prepend=-2) == 1
    differences = expected_differences(config, mode, dwells, follows)
    sd_Nm, u_torque_Nm = differences.expected(config)
    torque_Nm = NOMINAL_G * mass_model(config).gamma
    is_servo = mode == "servo"
    u_gradients_Nm = 0.0
    if is_servo:
        u_gradients_Nm = _u_gradients_Nm(config, steps, differences, follows)
        u_period_Nm = 2 * _transient_noise_Nm(config) / math.sqrt(len(dwells))
    else:
        u_period_Nm = torque_Nm * _u_stiffness(config, len(dwells))
    return Signal(
        mode=mode,
        estimator=config.analysis.estimator,
        electric_Nm=torque_Nm * is_servo,
        voltmeter1_share=1.0,
        spring_Nm=torque_Nm * (not is_servo),
        inertial_Nm=0.0,
        per_delay_Nm_s=0.0,
        u_torque_Nm=u_torque_Nm,
        dof=math.inf,
        u_gradients_Nm=u_gradients_Nm,
        u_period_Nm=u_period_Nm,
        sd_Nm=sd_Nm,
        dwells=dwells,
        differences=pd.DataFrame({"time_s": differences.time_s[differences.dwells[:, 1]]}),
        frequency_Hz=None if is_servo else Estimate(config.pendulum.frequency, 0.0),
    )


def _transient_noise_Nm(config: Config) -> float:
    """Return the noise that balance adds to a dwell's torque by fitting κ, I and the delay.

    The loop's linear model gives the transient, and the fit is then a further set of weights.
    """
    schedule, tick_s = config.schedule, config.tick_s
    if config.analysis.estimator == "mean" or schedule.dwell > SETTLED_PERIODS * config.period_s:
        return 0.0
    angle, drive = periodic_response(config)
    window = balance_window(config, len(angle), tick_s)
    slices = slice_windows(config, len(window), tick_s)
    if len(slices) < FEWEST_SLICES:
        return 0.0
    slices -= slices.mean(axis=0)
    terms = np.column_stack([angle[1:-1], np.diff(angle, 2), drive[2:] - drive[:-2]])
    weights = window @ terms @ np.linalg.pinv(slices @ terms) @ slices
    noise = np.array([config.noise.angle, config.noise.torque, config.noise.torque_walk])
    return math.sqrt(kernel_variances(weights, tick_s, config) @ noise**2)


def kernel_variances(kernel: np.ndarray, tick_s: float, config: Config) -> np.ndarray:
    """Return the variance of Σ kernel × torque, for a unit of angle noise, white torque and walk.

    The torque is I φ'' + κ φ − N_el of each tick, and the kernel must add up to 0.
    """
    omega, per_tick = 2 * math.pi / config.period_s, config.servo.frame_time / tick_s
    on_angle = np.convolve(kernel, np.array([1, (omega * tick_s) ** 2 - 2, 1]) / tick_s**2)
    on_angle *= mass_model(config).inertia_kg_m2
    walk = np.sum(kernel.cumsum() ** 2) * tick_s * 2 * math.pi**2
    return np.array([on_angle @ on_angle * per_tick, kernel @ kernel * per_tick, walk])


def _u_gradients_Nm(
    config: Config, steps: Sequence[Step], differences: Differences, follows: np.ndarray
) -> float:
    if config.masses.sources_removed:
        return 0.0
    # Interpolation is linear, so the dwells between two blocks act as one at their mean time.
    stretch, size = np.cumsum(~follows) - 1, np.abs(differences.mean_weights())
    share = np.bincount(stretch, size) / size.sum()
    time_s = np.bincount(stretch, differences.time_s) / np.bincount(stretch)

    blocks = [step for step in steps if step.kind == "block"]
    swings = np.array([block.swings for block in blocks])
    middles_s = np.array([[block.start_s] for block in blocks]) + swing_s(config) * (
        swings.cumsum(axis=1) - swings / 2
    )
    actuator, half_Nm = config.actuator, NOMINAL_G * mass_model(config).gamma / 2
    per_k = (_squares_V2(config, -half_Nm) - _squares_V2(config, half_Nm)) / 2
    each_F_rad = config.noise.capacitance * swing_noise_F_rad(config)
    stiffness = configured_loop(config).stiffness_Nm_rad
    parts = []
    for i, k in enumerate((actuator.k12, actuator.k13, actuator.k23)):
        gradient = Gradient(
            time_s=middles_s[:, i],
            k_F_rad=np.full(len(blocks), k),
            u_k_F_rad=each_F_rad / np.sqrt(swings[:, i]),
            lever_rad=np.full(len(blocks), k * config.bridge.voltage**2 / 2 / stiffness),
            curvature_F_rad2=0.0,
            u_curvature_F_rad2=4 * each_F_rad / config.swing.amplitude / swings[:, i].sum() ** 0.5,
        )
        parts.append(gradient.u_of(time_s, share * per_k[i]))
    return math.hypot(*parts)


def _squares_V2(config: Config, electric_Nm: float) -> np.ndarray:
    """Return each pair's ⟨ΔV²⟩ when the drive, V0 ± VΔ, gives this torque."""
    reach_Nm = configured_loop(config).actuator.reach_Nm
    if abs(electric_Nm) > reach_Nm:
        raise InputError(
            f"The masses pull with {abs(electric_Nm):.3g} N m, and the actuator reaches only "
            f"{reach_Nm:.3g} N m; raise actuator.bias, or check the masses."
        )
    actuator = config.actuator
    delta_V = np.linspace(-actuator.bias, actuator.bias, 401)
    squares = mean_squares_V2(actuator.bias + delta_V, actuator.bias - delta_V, 0 * delta_V)
    torque_Nm = -np.array([actuator.k12, actuator.k13, actuator.k23]) @ squares / 2
    return np.array([np.interp(electric_Nm, torque_Nm, square) for square in squares])


def _u_stiffness(config: Config, dwells: int) -> float:
    """Return the relative uncertainty of κ = I ω², from the frequencies of all the dwells."""
    noise, frame_s = config.noise, config.servo.frame_time
    stay_s, omega = config.schedule.dwell - config.schedule.move, 2 * math.pi / config.period_s
    # Two-sided densities. Torque noise at resonance makes the phase walk; angle noise blurs it.
    torque = noise.torque**2 * frame_s + (noise.torque_walk * config.period_s) ** 2 / 2
    walk = 0.6 * torque / (mass_model(config).inertia_kg_m2 * omega) ** 2 / stay_s
    blur = 24 * noise.angle**2 * frame_s / stay_s**3
    return 2 * math.sqrt((walk + blur) / dwells) / (omega * config.swing.cavendish_amplitude)
