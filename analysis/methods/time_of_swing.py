"""The time of swing: the masses stiffen the free pendulum, and G = I Δω² / ΔK.

A dwell's torque is I ω² × 1 rad, with which the pendulum resists a twist of one radian. ΔN is then
I Δω², near less far, and Γ is ΔK. Differences, background, budget and blinding work as on torques.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from bigg.analysis.budget.ledger import Effect
from bigg.analysis.budget.measurement import Measurement
from bigg.analysis.fits.oscillator import Samples
from bigg.analysis.fits.sines import Oscillation, fit_oscillation, tick_gain
from bigg.analysis.fits.spectrum import strongest_period_s
from bigg.analysis.methods.base import MethodAnalysis
from bigg.analysis.physics.masses import NOMINAL_G, mass_model, nominal_torque_Nm
from bigg.analysis.physics.move_timing import foreseen_dwells
from bigg.analysis.physics.stiffness import LEAST_REACH_RAD, swept_stiffness, twist_series
from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.dwells import FALSE_COUPLINGS, FEWEST_FOR_SCATTER, Dwells
from bigg.analysis.reduction.exclusions import Cut, Unusable
from bigg.analysis.reduction.pendulum import pendulum_state
from bigg.analysis.reduction.regression import Regressor, regress
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Estimate, Signal
from bigg.analysis.reduction.ticks import Piece, Ticks
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.methods import TIME_OF_SWING
from bigg.core.schedule import Step

_CLEAR_SWING = 2.0  # Times the residuals. A fit at a wrong frequency leaves more than it takes.
_HARMONICS = 1e-4  # Of the amplitude. The harmonics of a wide swing leave such residuals.
_USUAL_SWING_RAD = 5e-3  # Stands in for an amplitude that is not stated.
_CUBIC = 3 / 4  # The share of cos³ that is in phase with cos.
_SQUARED_AMPLITUDE = "the squared amplitude"


class TimeOfSwing(MethodAnalysis):
    """Each dwell gives ω², from its angles or else from its stated period."""

    method = TIME_OF_SWING

    def measure(self, run: RunData, config: Config) -> Signal:
        inertia_kg_m2 = mass_model(config, self.method).inertia_kg_m2
        if run.ticks.empty:
            dwells = self._of_periods(run, config)
        else:
            means_of = partial(_swing_of_dwell, Ticks(run.ticks), config)
            dwells = Dwells.average(run, config, self.method.name, means_of)
            dwells.drop_disturbed(_HARMONICS * dwells.table["amplitude_rad"].median())
        table = dwells.table
        table["amplitude_rad"] = amplitude_rad = table["amplitude_rad"].abs()
        # Noise blurs the frequency of a small swing most. Another balance's noise is not known.
        knows_noise = run.is_described_by(config.noise, "angle", "torque", "torque_walk")
        table["swing_rad"] = amplitude_rad.where(knows_noise & (amplitude_rad > 0), math.inf)
        if len(dwells.differences()) < 2 and np.isinf(table["swing_rad"]).any():
            raise InputError(
                "One difference of periods does not show their scatter; give at least four dwells."
            )

        frequency_Hz = table["frequency_Hz"].to_numpy()
        torque_Nm = inertia_kg_m2 * (math.tau * frequency_Hz) ** 2
        per_cubic_Nm = _per_cubic_Nm(table, torque_Nm.mean())
        torque_Nm -= torque_Nm.mean()  # Or blinding would scale a stiffness that is known.
        known_Nm = NOMINAL_G * _swing_per_G(config, table, frequency_Hz.mean())
        table["known_Nm"] = known_Nm + config.budget.strip_nonlinearity.value * per_cubic_Nm
        _fit_amplitude_if_seen(dwells, torque_Nm - table["known_Nm"].to_numpy())

        stiffness_Nm = float(dwells.weigh(torque_Nm) @ torque_Nm)
        by_position = table.groupby("position")["frequency_Hz"]
        u_Hz = math.hypot(*by_position.sem().fillna(0.0)) / 2
        fitted = Estimate(float(by_position.mean().mean()), u_Hz)
        signal = dwells.statistics(torque_Nm, stiffness_Nm=stiffness_Nm, frequency_Hz=fitted)
        rows, state = table.loc[signal.dwells.index], None
        if len(run.ticks):
            state = pendulum_state(rows, rows["angle_rad"].to_numpy(), rows, fitted)
        # Each dwell's own frequency would give a blind G away.
        return replace(signal, dwells=signal.dwells.drop(columns="frequency_Hz"), pendulum=state)

    def _of_periods(self, run: RunData, config: Config) -> Dwells:
        stated = run.dwells.set_index("start_s").reindex(columns=["period_s", "amplitude_rad"])

        def means_of(start_s: float, end_s: float) -> dict[str, float]:
            period_s, amplitude_rad = stated.loc[start_s]
            if not period_s > 0:
                raise Unusable(Cut.GAP, "gap: it has no period_s")
            times = {"time_s": (start_s + end_s) / 2, "span_s": end_s - start_s}
            return times | {"frequency_Hz": 1 / period_s, "amplitude_rad": amplitude_rad}

        return Dwells.average(run, config, self.method.name, means_of)

    def with_added(self, measurement: Measurement, difference_Nm: float) -> RunData:
        """Each swing is made faster or slower, about the middle of its dwell."""
        run, config = measurement.run, measurement.config
        side = np.where(run.dwells["position"] == "near", 0.5, -0.5)
        added_per_s2 = side * difference_Nm / mass_model(config).inertia_kg_m2
        if run.ticks.empty:
            omega = np.sqrt((math.tau / run.dwells["period_s"]) ** 2 + added_per_s2)
            return replace(run, dwells=run.dwells.assign(period_s=math.tau / omega))
        ticks, time_s = Ticks(run.ticks), run.ticks["time_s"].to_numpy()
        angle_rad = run.ticks["angle_rad"].to_numpy(float, copy=True)
        spans_s = run.dwells[["start_s", "end_s"]].to_numpy()
        for span_s, added in zip(spans_s, added_per_s2, strict=True):
            with suppress(Unusable):
                swing = _fit_swing(ticks.piece(*span_s), config)
                other = replace(swing, omega_rad_s=math.sqrt(swing.omega_rad_s**2 + added))
                rows = slice(*time_s.searchsorted(span_s))
                angle_rad[rows] += other(time_s[rows]) - swing(time_s[rows])
        return replace(run, ticks=run.ticks.assign(angle_rad=angle_rad))

    def sensitivities(self, measurement: Measurement) -> Iterator[Effect]:
        """The readout's scale reaches G only through the amplitude."""
        config, signal, model = measurement.config, measurement.signal, measurement.model
        assert signal.frequency_Hz is not None
        dwells, frequency_Hz = signal.dwells, signal.frequency_Hz.value
        weight = dwells["weight"].to_numpy()

        def share(dwells: pd.DataFrame) -> float:
            return float(weight @ _swing_per_G(config, dwells, frequency_Hz)) / model.gamma

        squared_scale = (1 + measurement.input("budget.angle_scale")) ** -2
        yield Effect("amplitude", gamma=1 + share(dwells) * squared_scale)
        stiffness_Nm = model.inertia_kg_m2 * (math.tau * frequency_Hz) ** 2
        per_cubic_Nm = float(weight @ _per_cubic_Nm(dwells, stiffness_Nm))
        cubic = measurement.input("budget.strip_nonlinearity")
        yield Effect("strip nonlinearity", torque_Nm=-cubic * per_cubic_Nm * squared_scale)
        if dwells["amplitude_rad"].isna().any():
            u = abs(share(dwells.fillna({"amplitude_rad": _USUAL_SWING_RAD})) - share(dwells))
            name = "amplitude, uncorrected"
            error = measurement.assumed(name, "amplitude_rad in dwells.csv", u)
            yield Effect(name, gamma=1 + error)

    def expected_differences(
        self, config: Config, dwells: pd.DataFrame, follows: np.ndarray
    ) -> Differences:
        start_s, end_s = dwells[["start_s", "end_s"]].to_numpy().T
        swing_rad = foreseen_dwells(config, self.method.name, len(dwells)).swing_rad
        times = {"time_s": (start_s + end_s) / 2, "span_s": end_s - start_s}
        return Differences.among(dwells.assign(**times, swing_rad=swing_rad), follows)

    def expected_signal(self, config: Config, steps: Sequence[Step]) -> Signal:
        signal = super().expected_signal(config, steps)
        weight, swing_rad = signal.triples.mean_weights(), signal.triples.swing_rad
        return replace(
            signal,
            dwells=signal.dwells.assign(weight=weight, amplitude_rad=swing_rad),
            stiffness_Nm=nominal_torque_Nm(config, self.method),
            frequency_Hz=Estimate(config.pendulum.frequency, 0.0),
        )


def _fit_swing(piece: Piece, config: Config) -> Oscillation:
    time_s, angle_rad, period_s = piece.time_s, piece.columns["angle_rad"], config.period_s
    if not config.states("pendulum.frequency"):
        period_s = strongest_period_s(Samples(time_s, angle_rad))
    if np.ptp(time_s) < period_s:
        raise Unusable(Cut.SHORT, "shorter than one period")
    swing = fit_oscillation(time_s, angle_rad, math.tau / period_s, drift=True)
    if not swing.amplitude > _CLEAR_SWING * swing.residual:
        raise Unusable(Cut.DISTURBED, "disturbed: no steady swing near pendulum.frequency")
    return swing


def _swing_of_dwell(ticks: Ticks, config: Config, start_s: float, end_s: float) -> dict[str, float]:
    """Return a dwell's undamped frequency, and the amplitude to which that belongs."""
    piece = ticks.piece(start_s, end_s)
    swing = _fit_swing(piece, config)
    since_s = piece.time_s - swing.middle_s
    envelope = np.exp(-swing.decay_per_s * since_s)
    # The phase gains as the integral of the squared amplitude, and the fit takes its slope.
    squared = np.polyfit(since_s, np.cumsum(envelope**2) * piece.tick_s, 1, w=envelope)[0]
    gain = math.sqrt(squared) / tick_gain(swing.omega_rad_s, piece.tick_s)
    return {
        "time_s": swing.middle_s,
        "span_s": len(since_s) * piece.tick_s,
        "angle_rad": swing.centre,
        "frequency_Hz": math.hypot(swing.omega_rad_s, swing.decay_per_s) / math.tau,
        "amplitude_rad": gain * swing.amplitude,
        "decay_per_s": swing.decay_per_s,
        "residual_rad": swing.residual,
    }


def _swing_per_G(config: Config, dwells: pd.DataFrame, frequency_Hz: float) -> np.ndarray:
    """Return what each dwell's swing adds to the K of a pendulum that stands at 0, in kg²/m."""
    model, added = mass_model(config), np.zeros(len(dwells))
    stiffness_Nm = model.inertia_kg_m2 * (math.tau * frequency_Hz) ** 2
    for position, rows in dwells.groupby("position").indices.items():
        amplitude_rad = np.nan_to_num(dwells["amplitude_rad"].to_numpy()[rows])
        angle_deg = model.angle_deg(str(position))
        # Where the torque does not vanish, the pendulum swings about another angle.
        centre_rad = NOMINAL_G * float(model.torque_per_G(angle_deg)) / stiffness_Nm
        reach_rad = max(abs(centre_rad) + amplitude_rad.max(), LEAST_REACH_RAD)
        torque = twist_series(model.close_torques_per_G, angle_deg, reach_rad)
        added[rows] = swept_stiffness(torque, centre_rad, amplitude_rad) + torque.deriv()(0.0)
    return added


def _per_cubic_Nm(dwells: pd.DataFrame, stiffness_Nm: float) -> np.ndarray:
    """Return what each dwell gains for one unit of budget.strip_nonlinearity."""
    return _CUBIC * stiffness_Nm * np.nan_to_num(dwells["amplitude_rad"].to_numpy()) ** 2


def _fit_amplitude_if_seen(dwells: Dwells, torque_Nm: np.ndarray) -> None:
    """Fit the torques to the squared amplitude too, if they still clearly follow it."""
    squares, differences = dwells.table["amplitude_rad"].to_numpy() ** 2, dwells.differences()
    if len(differences) >= 2 * FEWEST_FOR_SCATTER and np.isfinite(squares).all():
        regressors = {_SQUARED_AMPLITUDE: Regressor(squares)}
        if regress(differences, torque_Nm, regressors).chance(_SQUARED_AMPLITUDE) < FALSE_COUPLINGS:
            dwells.regressors |= regressors
