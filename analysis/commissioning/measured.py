"""Settings from the records of a commissioning, each by its key in the configuration."""

import cmath
import math
from itertools import compress

import numpy as np
import pandas as pd

from bigg.analysis.diagnostics import amplitude_density, free_torque_Nm
from bigg.analysis.fits.brief_swing import uncertainties
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.fits.oscillator import Samples
from bigg.analysis.fits.sines import fit_oscillation
from bigg.analysis.physics.noise import kernel_variance_Nm2
from bigg.analysis.reduction.estimators import ESTIMATORS
from bigg.analysis.reduction.gradients import measure_gradients
from bigg.analysis.reduction.ticks import Piece, Ticks
from bigg.core.config import Config, revise
from bigg.core.errors import BiggError
from bigg.core.loop import configured_loop
from bigg.core.streams import PAIRS

_MEANS_PER_PERIOD = 12  # They give a swing's uncertainty as well as all the ticks do, and faster.
_CLEAR_DECAY = 3.0  # Standard uncertainties. A slower decay gives only a limit of Q.
_FLAT_BAND = 0.2  # Of the tick rate. Up to here, the means of white frames are white too.
_DISTURBED = 3.0  # Times the shaking of the calmest record. Chance gives less than half of that.
_HANN_BINS = 1.94  # So many neighbouring bins of a spectrum are worth one independent bin.


def free_pendulum(pieces: list[Piece], config: Config) -> dict[str, Estimate]:
    """Return frequency, Q and noise from equally long records of the free swing.

    A Q without an uncertainty (NaN) is a lower limit, at two standard uncertainties. A record that
    was disturbed, as by an earthquake, is left out.
    """
    records = [Samples(piece.time_s, piece.columns["angle_rad"]) for piece in pieces]
    guess = math.tau / config.period_s
    fits = [fit_oscillation(x.time_s, x.angle, guess, drift=True, may_fade=True) for x in records]
    pairs = list(zip(records, fits, strict=True))
    residuals = [x.angle - fit(x.time_s) for x, fit in pairs]
    levels = np.array([_shaking(each, pieces[0].tick_s, config) for each in residuals])
    is_calm = levels <= _DISTURBED * min(levels)
    swings = [(x, fit) for x, fit in compress(pairs, is_calm) if fit(x.time_s).std() > fit.residual]
    if not swings:
        raise BiggError(
            "The pendulum shows no clear swing within a third of pendulum.frequency = "
            f"{config.pendulum.frequency:g} Hz; see that it hangs freely, and correct that guess."
        )
    config = revise(config, settings={"pendulum.frequency": swings[0][1].omega_rad_s / math.tau})
    noise = _noise(list(compress(residuals, is_calm)), pieces[0].tick_s, config)
    config = revise(config, settings={key: level.value for key, level in noise.items()})

    # Noise moves the pole alike in all directions, so the decay is as uncertain as the frequency.
    means = [(x.averaged(config.period_s / _MEANS_PER_PERIOD), fit) for x, fit in swings]
    weights = np.array([uncertainties(x.time_s, x.angle, fit, config)[1] for x, fit in means]) ** -2
    poles = [complex(-fit.decay_per_s, fit.omega_rad_s) for _, fit in swings]
    pole, u_pole = np.average(poles, weights=weights), weights.sum() ** -0.5
    omega, decay = abs(pole), -pole.real
    if decay > _CLEAR_DECAY * u_pole:
        q = Estimate(omega / (2 * decay), omega * u_pole / (2 * decay**2))
    else:
        q = Estimate(omega / (2 * (max(decay, 0) + 2 * u_pole)), math.nan)
    frequency = Estimate(omega / math.tau, u_pole / math.tau)
    return {"pendulum.frequency": frequency, "pendulum.q": q} | noise


def _shaking(residual_rad: np.ndarray, tick_s: float, config: Config) -> float:
    """Return the usual density of the torque about the resonance, which any knock raises."""
    resonance_Hz = config.pendulum.frequency
    torque_Nm = free_torque_Nm(residual_rad, tick_s, config.inertia_kg_m2, resonance_Hz)
    spectrum = amplitude_density([torque_Nm], tick_s)
    return float(spectrum["density"][spectrum["frequency_Hz"] < 2 * resonance_Hz].median())


def _noise(residuals_rad: list[np.ndarray], tick_s: float, config: Config) -> dict[str, Estimate]:
    """Fit the three kinds of `[noise]` to the spectrum of I φ'' + κ φ."""
    resonance_Hz, inertia = config.pendulum.frequency, config.inertia_kg_m2
    torques_Nm = [free_torque_Nm(x, tick_s, inertia, resonance_Hz) for x in residuals_rad]
    spectrum = amplitude_density(torques_Nm, tick_s)
    spectrum = spectrum[spectrum["frequency_Hz"] < _FLAT_BAND / tick_s]
    frequency_Hz, density = spectrum.to_numpy().T
    detuning = np.sin(math.pi * frequency_Hz * tick_s) / math.sin(math.pi * resonance_Hz * tick_s)
    white = np.full(len(density), 2 * config.servo.frame_time)
    through_angle = (configured_loop(config).stiffness_Nm_rad * (1 - detuning**2)) ** 2
    bin_Hz = frequency_Hz[1] - frequency_Hz[0]
    walk = 1 / (frequency_Hz**2 - bin_Hz**2)  # 1/f², as the Hann window blurs it.
    kinds = np.column_stack([white * through_angle, white, walk])
    shapes, power = kinds / kinds[0], density**2

    def misfit_at(levels: Levels) -> float:
        expected = shapes @ (1, *levels) + np.finfo(float).eps
        return misfit(np.sum(power / expected), len(power), np.log(expected).sum())

    levels = np.array([1, *fit_levels(misfit_at, 2)])
    levels *= np.mean(power / (shapes @ levels))
    slopes = shapes * levels.sum() / (shapes @ levels)[:, None]
    covariance = np.linalg.inv(slopes.T @ slopes) * _HANN_BINS / len(torques_Nm)
    u_levels = levels.sum() * np.sqrt(np.diag(covariance))
    values, uppers = np.sqrt(np.array([levels, levels + u_levels]) / kinds[0])
    keys = ("noise.angle", "noise.torque", "noise.torque_walk")
    return {key: Estimate(x, up - x) for key, x, up in zip(keys, values, uppers, strict=True)}


def gradients(bridge: pd.DataFrame, ticks: Ticks, config: Config) -> dict[str, Estimate]:
    """Return the gradients at `servo.setpoint`, and the bridge's noise, from one gradient block."""
    held_rad, whole = config.servo.setpoint or 0.0, np.ones(1)
    by_pair, swings, _ = measure_gradients(bridge, ticks, np.empty(0), held_rad, config)
    found = {}
    for pair, gradient in by_pair.items():
        time_s = gradient.time_s[:1]
        k_F_rad = float(gradient.at(time_s)[0])
        found[f"actuator.k{pair}"] = Estimate(k_F_rad, gradient.u_of(time_s, whole))
    noise_F = math.sqrt((swings["residual_F"] ** 2).mean() * config.bridge.integration_time)
    return found | {"noise.capacitance": Estimate(noise_F, noise_F / math.sqrt(2 * len(bridge)))}


def drive_delay(piece: Piece, frequency_Hz: float, config: Config) -> Estimate:
    """Return by how much the motion lags the measured voltages, while a sine drives it, in s."""
    terms = ESTIMATORS["balance"].terms(piece, config)
    actuator, omega = config.actuator, math.tau / config.period_s
    electric_Nm = -sum(getattr(actuator, f"k{x}") * terms[f"square{x}"] for x in PAIRS) / 2
    friction = omega / config.pendulum.q * terms["rate_rad_s"]
    motion = terms["acceleration_rad_s2"] + friction + omega**2 * terms["angle_rad"]
    window, tone = np.hanning(len(motion)), math.tau * frequency_Hz
    wave = window * np.exp(-1j * tone * piece.time_s[1:-1])
    wave -= window * wave.sum() / window.sum()  # So that a constant torque drops out.
    drive_Nm = wave @ electric_Nm
    u_Nm = math.sqrt(kernel_variance_Nm2(wave.real, piece.tick_s, config))
    further_s = -cmath.phase(wave @ motion / drive_Nm) / tone
    return Estimate(config.analysis.drive_delay + further_s, u_Nm / abs(drive_Nm) / tone)


def delay_by_friction_s(q: Estimate, frequency_Hz: float, config: Config) -> float:
    """Return the uncertainty of such a delay that comes from Q, since friction lags the motion too.

    Under a lower limit of Q, which has a `u` of NaN, the loss lies anywhere from 0 to 1 / Q.
    """
    u_loss = 1 / (q.value * math.sqrt(3)) if math.isnan(q.u) else q.u / q.value**2
    return u_loss * config.period_s / (math.tau * ((frequency_Hz * config.period_s) ** 2 - 1))
