"""Cavendish's method: the pendulum swings freely, and ΔN is κ times the shift of its centre."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from bigg.analysis.budget.ledger import Effect, Uncertain
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.fits.outliers import is_outlier
from bigg.analysis.fits.sines import fit_oscillation
from bigg.analysis.methods import whole_record
from bigg.analysis.methods.base import MethodAnalysis
from bigg.analysis.physics.masses import NOMINAL_G, mass_model, nominal_torque_Nm
from bigg.analysis.physics.move_timing import foreseen_dwells
from bigg.analysis.physics.noise import densities, stiffness_variance
from bigg.analysis.physics.stiffness import (
    LEAST_REACH_RAD,
    swept_stiffness,
    swept_torque,
    twist_series,
)
from bigg.analysis.reduction.differences import FEWEST_FOR_OUTLIERS
from bigg.analysis.reduction.dwells import FEWEST_FOR_SCATTER, Dwells
from bigg.analysis.reduction.estimators import estimator_of
from bigg.analysis.reduction.exclusions import Cut, Unusable, check_exclusions
from bigg.analysis.reduction.pendulum import weighted_mean
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.reduction.ticks import Ticks
from bigg.analysis.reduction.torques import EquationOfMotion
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import BOTH, CAVENDISH
from bigg.core.schedule import Step

_CURVATURE_PER_RAD2 = 11.0  # G's error over the deflection squared, for two rings of four masses.
_LEAST_COVERED = 1e-6
_MOST_E_FOLDS = 0.5  # The fit of one dwell is made for a swing that hardly decays within it.
_LEAK = 1 / 3  # Of the noise at resonance: from 1/6 to 1/2, by the phase at which a dwell ends.
_EXACT = 5e-5  # Of the deflection or the swing. A fit without noise is good to about this.


class Cavendish(MethodAnalysis):
    """κ = I ω² comes from the inertia and the period of the swing."""

    method = CAVENDISH
    mistakes: ClassVar = {
        2: "a doubled angle, as of an optical lever's beam",
        1 / 2: "an angle that was halved twice, or the inertia of half the pendulum",
    }

    def measure(self, run: RunData, config: Config) -> Signal:
        """Take the dwells one by one; or fit another balance's record whole, if that fails."""
        check_exclusions(run, config)
        if config.dumbbell.is_given or config.readout.is_given or "reading" in run.metadata:
            return whole_record.measure(run, config)
        if run.bench != "outside":
            return self._by_dwells(run, config)[0]
        try:
            signal, e_folds = self._by_dwells(run, config)
        except InputError as error:
            try:
                return whole_record.measure(run, config)
            except InputError as other:
                said = f"{error} Nor can the record be fitted as a whole. {other}"
                raise InputError(said) from None
        is_regressed = signal.couplings or any(x.u >= 0 for x in signal.switches.values())
        if not is_regressed and (_is_weak(signal, config) or e_folds > _MOST_E_FOLDS):
            try:
                return _with_slices(whole_record.measure(run, config), signal, config)
            except InputError as error:
                text = f"One fit to the whole record would suit these dwells better. {error}"
                return replace(signal, doubts=(*signal.doubts, Doubt("whole_fit_refused", text)))
        return signal

    def _by_dwells(self, run: RunData, config: Config) -> tuple[Signal, float]:
        """Return ΔN, and by how many factors of e the swing usually falls in a dwell."""
        ticks = Ticks(run.ticks)
        dwells = Dwells.average(run, config, self.method.name, partial(fit_dwell, ticks, config))
        dwells.drop_disturbed(_rounding_rad(dwells))
        fitted = pooled_frequency(dwells)
        frequency = fitted or Estimate(config.pendulum.frequency, 0.0)
        centre_rad = float(dwells.table["angle_rad"].median())
        equation = EquationOfMotion({}, centre_rad, 2 * math.pi * frequency.value, config)
        terms = equation.terms(dwells.table)
        # The swing cancels between the two, and leaves κ times the equilibrium.
        torque_Nm = (terms["spring"] + terms["inertial"]).to_numpy()
        spring_Nm = float((dwells.weigh(torque_Nm) @ terms.to_numpy())[1:3].sum())
        signal = dwells.signal(
            equation,
            ticks,
            fitted,
            torque_Nm,
            spring_Nm=spring_Nm,
            u_period_Nm=abs(spring_Nm) * 2 * frequency.u / frequency.value,
            frequency_Hz=fitted,
        )
        return signal, float(dwells.table["e_folds"].median())

    def with_added(self, measurement: Measurement, difference_Nm: float) -> RunData:
        """The torque steps in the middle of each move, and the pendulum rings about it."""
        run, config, omega = measurement.run, measurement.config, _omega_rad_s(measurement)
        damping = 1 / (2 * config.pendulum.q)
        pole = omega * complex(-damping, math.sqrt(1 - damping**2))
        dwells = run.dwells_in(self.method.name)
        side = np.where(dwells["position"] == "ccw", 0.5, -0.5)
        rest_rad = side * difference_Nm / (mass_model(config).inertia_kg_m2 * omega**2)
        steps_s = (dwells["end_s"].to_numpy()[:-1] + dwells["start_s"].to_numpy()[1:]) / 2
        time_s = run.ticks["time_s"].to_numpy()
        steps_s = np.r_[min(time_s[0], dwells["start_s"].min()), steps_s]
        swings_rad = [0j]  # Complex amplitudes, just after each step.
        for lapse_s, step_rad in zip(np.diff(steps_s), np.diff(rest_rad), strict=True):
            kick_rad = -step_rad * complex(1, pole.real / pole.imag)
            swings_rad.append(swings_rad[-1] * np.exp(pole * lapse_s) + kick_rad)
        last = steps_s.searchsorted(time_s, side="right") - 1
        ringing_rad = np.array(swings_rad)[last] * np.exp(pole * (time_s - steps_s[last]))
        added_rad = rest_rad[last] + ringing_rad.real
        return replace(run, ticks=run.ticks.assign(angle_rad=run.ticks["angle_rad"] + added_rad))

    def sensitivities(self, measurement: Measurement) -> Iterator[Effect]:
        nonlinearity = measurement.input("budget.angle_nonlinearity")
        yield Effect.of_angle("angle nonlinearity", 1 / (1 + nonlinearity))
        yield Effect("residual anelasticity", spring=1 + measurement.input("budget.anelasticity"))
        yield from whole_record.sensitivities(measurement)
        masses = measurement.config.masses
        if masses.has_geometry and not masses.sources_removed:
            yield Effect("torque curvature", gamma=_as_deflected(measurement))
        elif not measurement.config.dumbbell.is_given:
            yield Effect("torque curvature", gamma=1 + _unknown_curvature(measurement))

    def leak_Nm2_s(self, config: Config) -> float:
        """A fitted centre also takes up the swing that the noise starts within the dwell."""
        return _LEAK * densities(config).shaking_Nm2_s(math.tau / config.period_s)

    def expected_signal(self, config: Config, steps: Sequence[Step]) -> Signal:
        signal, torque_Nm = super().expected_signal(config, steps), nominal_torque_Nm(config)
        is_alone = all(step.mode in ("", self.method.name) for step in steps)
        count = len(signal.dwells)
        in_a_row = count // signal.dwells["series"].nunique()
        free = foreseen_dwells(config, self.method.name if is_alone else BOTH, in_a_row)
        # κ = I ω² comes from the frequencies of all the dwells.
        stiffness = mass_model(config).inertia_kg_m2 * (math.tau / config.period_s) ** 2
        u_stiffness = math.sqrt(stiffness_variance(config, free.stay_s, free.swing_rad) / count)
        u_Nm, fitted = torque_Nm * u_stiffness / stiffness, Estimate(config.pendulum.frequency, 0.0)
        return replace(signal, spring_Nm=torque_Nm, u_period_Nm=u_Nm, frequency_Hz=fitted)


def _omega_rad_s(measurement: Measurement) -> float:
    fitted = measurement.signal.frequency_Hz
    return math.tau * (fitted.value if fitted else measurement.config.pendulum.frequency)


def _unknown_curvature(measurement: Measurement) -> Uncertain:
    """Cover what `_as_deflected` would correct, where only Γ is known."""
    stiffness = measurement.model.inertia_kg_m2 * _omega_rad_s(measurement) ** 2
    u = _CURVATURE_PER_RAD2 * (measurement.signal.value_Nm / (2 * stiffness)) ** 2
    way_out = "[[masses.source]] and [[masses.test]]"
    return measurement.assumed("torque curvature", way_out, u) if u > _LEAST_COVERED else 0.0


def _as_deflected(measurement: Measurement) -> float:
    """Return Γ as the deflected and swinging pendulum feels it, over Γ with the pendulum at 0.

    The torque falls off on both sides of an extremum, and its slope there is in a fitted κ.
    """
    model, fitted = measurement.model, measurement.signal.frequency_Hz
    rad_per_torque = NOMINAL_G / (model.inertia_kg_m2 * _omega_rad_s(measurement) ** 2)
    dwells = measurement.signal.dwells.reindex(columns=["position", "amplitude_rad", "weight"])
    gained = stiffness = shift_rad = 0.0
    for position, rows in dwells.dropna(subset="weight").groupby("position"):
        weight, amplitude_rad = rows["weight"].to_numpy(), np.nan_to_num(rows["amplitude_rad"])
        angle_deg = model.angle_deg(str(position))
        centre_rad = rad_per_torque * float(model.torque_per_G(angle_deg))
        reach_rad = max(abs(centre_rad) + amplitude_rad.max(), LEAST_REACH_RAD)
        torque = twist_series(model.close_torques_per_G, angle_deg, reach_rad)
        gained += weight @ (swept_torque(torque, centre_rad, amplitude_rad) - torque(0.0))
        stiffness += abs(weight) @ swept_stiffness(torque, centre_rad, amplitude_rad) / 2
        shift_rad += weight.sum() * centre_rad
    return 1 + float(gained + (stiffness * shift_rad if fitted else 0.0)) / model.gamma


def _is_weak(signal: Signal, config: Config) -> bool:
    """Tell whether the dwells' result would lean on the default balance, or lose half the data."""
    lacks_noise = len(signal.differences) < FEWEST_FOR_SCATTER and not config.noise.model_fields_set
    gaps = sum(cut.code in (Cut.GAP, Cut.SHORT) for cut in signal.exclusions)
    lacks_period = signal.frequency_Hz is None
    return lacks_noise or lacks_period or gaps > len(signal.dwells)


def _with_slices(whole: Signal, by_dwells: Signal, config: Config) -> Signal:
    """Keep the dwells' slices, since a fit of the whole record takes the torque to be steady."""
    if (slices := by_dwells.slices) is None:
        return whole
    scale_Nm = nominal_torque_Nm(config) if config.masses.sources_removed else by_dwells.value_Nm
    moved = (whole.value_Nm - by_dwells.value_Nm) / scale_Nm
    slices = replace(slices, changes=slices.changes - moved)
    doubts = [slices.doubt(CAVENDISH)] if slices.differ else []
    return replace(whole, slices=slices, doubts=(*whole.doubts, *doubts))


def fit_dwell(ticks: Ticks, config: Config, start_s: float, end_s: float) -> dict[str, float]:
    """Return a dwell's means, and the oscillation that fits it."""
    piece = ticks.piece(start_s, end_s)
    if np.ptp(piece.time_s) < config.period_s:
        raise Unusable(Cut.SHORT, "shorter than one period")
    omega = 2 * math.pi * config.pendulum.frequency
    fit = fit_oscillation(piece.time_s, piece.columns["angle_rad"], omega, drift=True)
    estimator = estimator_of(config)
    means = estimator.average(piece, config)
    if not estimator.cancels_swing:
        means["angle_rad"] = fit.centre
    return means | {
        "amplitude_rad": fit.amplitude,
        "frequency_Hz": math.hypot(fit.omega_rad_s, fit.decay_per_s) / (2 * math.pi),  # Undamped.
        "decay_per_s": fit.decay_per_s,
        "residual_rad": fit.residual,
        "e_folds": fit.decay_per_s * float(np.ptp(piece.time_s)),
    }


def _rounding_rad(dwells: Dwells) -> float:
    """Return the error of a fit that is not noise."""
    steps_rad = dwells.table["angle_rad"].diff().abs()
    return _EXACT * max(steps_rad.median(), dwells.table["amplitude_rad"].median())


def pooled_frequency(dwells: Dwells) -> Estimate | None:
    """Return the weighted mean of the dwells' frequencies. Phase noise goes as 1 / amplitude."""
    table, config = dwells.table, dwells.config
    swinging = table[table["amplitude_rad"] > 5 * table["residual_rad"] + _rounding_rad(dwells)]
    if len(swinging) < 2:
        text = (
            "The pendulum hardly swung within a third of pendulum.frequency, so κ rests on "
            f"that key's {config.pendulum.frequency:g} Hz, not on the data."
        )
        dwells.doubts.append(Doubt("no_swing", text, "Check it."))
        return None
    frequency_Hz = swinging["frequency_Hz"].to_numpy()
    weight = (swinging["amplitude_rad"] ** 2 * swinging["span_s"]).to_numpy()
    pulls = (frequency_Hz - np.median(frequency_Hz)) * np.sqrt(weight)
    if len(pulls) >= FEWEST_FOR_OUTLIERS:
        is_in = ~is_outlier(pulls, config.analysis.outlier_sigma)
        frequency_Hz, weight = frequency_Hz[is_in], weight[is_in]
    return weighted_mean(frequency_Hz, weight)
