"""The twin's voltmeters in the batch loop, which cannot afford a conversation for each tick."""

import math
from typing import Any

import numpy as np

from bigg.analysis.fits.bursts import measure_burst, phase_difference_rad
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.footprint import TWIN_KEEPS_EVERY
from bigg.devices.drivers import Drivers
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.kernel import compiled


class Voltmeters:
    """Turns the true voltages of ticks into measured ones.

    The bursts of one tick in `TWIN_KEEPS_EVERY` are sampled and fitted. For the other ticks, the
    results are drawn as a fit would scatter.
    """

    def __init__(self, apparatus: Apparatus, drivers: Drivers) -> None:
        self._apparatus, self._meters = apparatus, (drivers.voltmeter1, drivers.voltmeter2)
        self._bursts_dtype = streams.bursts_dtype(apparatus.config.burst.samples)
        self._ticks_done = 0
        self.tune(apparatus.config)

    def tune(self, config: Config) -> None:
        """Work out what a fit makes of 1 V at the generators' frequencies, without noise."""
        self._config, self.frequencies_Hz = config, self._apparatus.frequencies_Hz
        sampling = config.burst.samples, config.burst.interval, config.burst.aperture
        self._waves_V = np.array([self._apparatus.waves_V(n, *sampling) for n in (0, 1)])
        self._gains = tuple(measure_burst(self._waves_V[n, 0], config, n)[0] for n in (0, 1))

    def measure(self, ticks: np.ndarray, is_lost: bool) -> np.ndarray:
        """Replace V1, V2 and α of these ticks, and return the rows of `bursts` that were fitted."""
        apparatus = self._apparatus
        kept = np.arange(-self._ticks_done % TWIN_KEEPS_EVERY, len(ticks), TWIN_KEEPS_EVERY)
        self._ticks_done += len(ticks)
        for column, drift in zip(("v1_V", "v2_V"), apparatus.voltmeter_drifts, strict=True):
            if drift.is_warming:
                ticks[column] *= drift.gain(ticks["time_s"])
        bursts = np.empty(0 if is_lost else len(kept), self._bursts_dtype)
        fitted = self._take_bursts(ticks, kept, bursts) if len(bursts) else []
        sigma_V = apparatus.voltmeter_noise_V / math.sqrt(self._config.burst.samples)
        _scatter(ticks, self._gains, sigma_V * apparatus.tick_rng.standard_normal((len(ticks), 3)))
        v1_V, v2_V, alpha_rad = ticks["v1_V"], ticks["v2_V"], ticks["alpha_rad"]
        if fitted:
            v1_V[kept], v2_V[kept], alpha_rad[kept] = zip(*fitted, strict=True)
        if is_lost:
            v1_V[:] = v2_V[:] = alpha_rad[:] = math.nan
            ticks["flags"] |= streams.Flag.VOLTAGE_LOST.value
        return bursts

    def _take_bursts(
        self, ticks: np.ndarray, kept: np.ndarray, bursts: np.ndarray
    ) -> list[tuple[float, float, float]]:
        """Fill `bursts` with those of the `kept` ticks, and return each one's V1, V2 and α."""
        volts = self._apparatus.burst_noise_V((len(kept), 2, self._config.burst.samples))
        scales_V = tuple(meter.scale_V for meter in self._meters)
        _sample(ticks, kept, self._waves_V, scales_V, volts, bursts)
        fitted = []
        for first_V, second_V in volts:
            v1_V, phase1_rad = measure_burst(first_V, self._config, 0)
            v2_V, phase2_rad = measure_burst(second_V, self._config, 1)
            fitted.append((v1_V, v2_V, phase_difference_rad(phase1_rad, phase2_rad)))
        return fitted


@compiled
def _sample(
    ticks: Any, kept: Any, waves_V: Any, scales_V: tuple[float, ...], volts: Any, bursts: Any
) -> None:
    """Add the sines to the noise in `volts`, round that to counts, and store those in `bursts`."""
    for n in range(len(kept)):
        tick, burst = ticks[kept[n]], bursts[n]
        burst.time_s = tick.time_s
        burst.scale1_V, burst.scale2_V = scales_V
        _count(waves_V[0], tick.v1_V, 0.0, scales_V[0], volts[n, 0], burst.counts1)
        _count(waves_V[1], tick.v2_V, tick.alpha_rad, scales_V[1], volts[n, 1], burst.counts2)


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
def _scatter(ticks: Any, gains: tuple[float, ...], noise_V: Any) -> None:
    for i in range(len(ticks)):
        tick = ticks[i]
        tick.v1_V = abs(tick.v1_V * gains[0] + noise_V[i, 0])
        tick.v2_V = abs(tick.v2_V * gains[1] + noise_V[i, 1])
        if noise_V[i, 2]:  # A fitted frequency doubles the noise of the phase at a burst's start.
            tick.alpha_rad += 2 * noise_V[i, 2] * math.hypot(1 / tick.v1_V, 1 / tick.v2_V)
        tick.alpha_rad = (tick.alpha_rad + math.pi) % (2 * math.pi) - math.pi
