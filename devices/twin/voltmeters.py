"""The twin's voltmeters in the batch loop, which cannot afford a conversation for each tick."""

import math
from typing import Any

import numpy as np

from bigg.analysis.fits.bursts import measure_burst, phase_difference_rad
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.streams import TWIN_KEEPS_EVERY
from bigg.devices.drivers import Drivers
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.kernel import compiled


class Voltmeters:
    """Turns the true voltages of ticks into measured ones.

    They are drawn as a fit would scatter. Before ticks are stored, one in `TWIN_KEEPS_EVERY` gets
    the fits of bursts that are really sampled instead.
    """

    def __init__(self, apparatus: Apparatus, drivers: Drivers, most_ticks: int) -> None:
        self._apparatus, self._meters = apparatus, (drivers.voltmeter1, drivers.voltmeter2)
        self._bursts_dtype = streams.bursts_dtype(apparatus.config.burst.samples)
        self._ticks_done = 0
        self._true = np.zeros((most_ticks, 3))  # V1, V2 and α of the ticks that wait for `fit`.
        self.tune(apparatus.config)

    def tune(self, config: Config) -> None:
        """Work out what a fit makes of 1 V at the generators' frequencies, without noise."""
        self._config, self.frequencies_Hz = config, self._apparatus.frequencies_Hz
        sampling = config.burst.samples, config.burst.interval, config.burst.aperture
        self._waves_V = np.array([self._apparatus.waves_V(n, *sampling) for n in (0, 1)])
        self._gains = tuple(measure_burst(self._waves_V[n, 0], config, n)[0] for n in (0, 1))

    def draw(self, ticks: np.ndarray, first: int, is_lost: bool) -> None:
        """Replace V1, V2 and α from tick number `first` on."""
        apparatus, new = self._apparatus, ticks[first:]
        for column, drift in zip(("v1_V", "v2_V"), apparatus.voltmeter_drifts, strict=True):
            if drift.is_warming:
                new[column] *= drift.gain(new["time_s"])
        sigma_V = apparatus.voltmeter_noise_V / math.sqrt(self._config.burst.samples)
        normals = apparatus.tick_rng.standard_normal((len(new), 3))
        _scatter(new, self._gains, sigma_V, normals, self._true[first:])
        if is_lost:
            new["v1_V"] = new["v2_V"] = new["alpha_rad"] = math.nan
            new["flags"] |= streams.Flag.VOLTAGE_LOST.value

    def fit(self, ticks: np.ndarray) -> np.ndarray:
        """Put the fits into all the ticks drawn since the last call, and return their `bursts`."""
        kept = np.arange(-self._ticks_done % TWIN_KEEPS_EVERY, len(ticks), TWIN_KEEPS_EVERY)
        kept = kept[~np.isnan(ticks["v1_V"][kept])]
        self._ticks_done += len(ticks)
        bursts = np.empty(len(kept), self._bursts_dtype)
        bursts["time_s"] = ticks["time_s"][kept]
        scales_V = tuple(meter.scale_V for meter in self._meters)
        volts = self._apparatus.burst_noise_V((len(kept), 2, self._config.burst.samples))
        _sample(self._true[kept], self._waves_V, scales_V, volts, bursts)
        v1_V, v2_V, alpha_rad = ticks["v1_V"], ticks["v2_V"], ticks["alpha_rad"]
        for n, (first_V, second_V) in zip(kept, volts, strict=True):
            v1_V[n], phase1_rad = measure_burst(first_V, self._config, 0)
            v2_V[n], phase2_rad = measure_burst(second_V, self._config, 1)
            alpha_rad[n] = phase_difference_rad(phase1_rad, phase2_rad)
        return bursts


@compiled
def _sample(true: Any, waves_V: Any, scales_V: tuple[float, ...], volts: Any, bursts: Any) -> None:
    """Add the sines to the noise in `volts`, round that to counts, and store those in `bursts`."""
    for n in range(len(bursts)):
        burst = bursts[n]
        burst.scale1_V, burst.scale2_V = scales_V
        _count(waves_V[0], true[n, 0], 0.0, scales_V[0], volts[n, 0], burst.counts1)
        _count(waves_V[1], true[n, 1], true[n, 2], scales_V[1], volts[n, 1], burst.counts2)


@compiled
def _count(
    waves_V: Any, rms_V: float, phase_rad: float, scale_V: float, volts: Any, counts: Any
) -> None:
    in_phase, ahead = rms_V * math.cos(phase_rad), rms_V * math.sin(phase_rad)
    for i in range(len(volts)):
        sine_V = in_phase * waves_V[0, i] + ahead * waves_V[1, i]
        counts[i] = count = np.rint((sine_V + volts[i]) / scale_V)
        volts[i] = count * scale_V


@compiled
def _scatter(ticks: Any, gains: tuple[float, ...], sigma_V: float, normals: Any, true: Any) -> None:
    """Give the ticks their errors, and keep in `true` what they held before."""
    for i in range(len(ticks)):
        tick = ticks[i]
        true[i, 0], true[i, 1], true[i, 2] = tick.v1_V, tick.v2_V, tick.alpha_rad
        tick.v1_V = abs(tick.v1_V * gains[0] + sigma_V * normals[i, 0])
        tick.v2_V = abs(tick.v2_V * gains[1] + sigma_V * normals[i, 1])
        if sigma_V:  # A fitted frequency doubles the noise of the phase at a burst's start.
            tick.alpha_rad += 2 * sigma_V * normals[i, 2] * math.hypot(1 / tick.v1_V, 1 / tick.v2_V)
        tick.alpha_rad = (tick.alpha_rad + math.pi) % (2 * math.pi) - math.pi
