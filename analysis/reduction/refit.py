"""Fitting a run's stored bursts again, with the voltmeter settings of its configuration."""

import dataclasses
from itertools import product

import numpy as np

from bigg.analysis.fits.bursts import at_frequency, measure_burst, phase_difference_rad
from bigg.analysis.reduction.rescaling import drive_frequencies_Hz
from bigg.analysis.reduction.run_data import RunData
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_CHUNK = 1000  # Bursts in memory at once: 10 MB.
_SAME_TICK_S = 1e-6
_COLUMNS = ["v1_V", "v2_V", "alpha_rad"]


def refit(run: RunData) -> RunData:
    """Return the run with V1, V2 and α fitted anew in every tick whose bursts were stored.

    The twin keeps only some. Its other ticks are scaled as the refitted ones were, so that a
    changed calibration acts on all of them. If the frequency was switched, only dwells are fitted.
    """
    times_s, fits, damaged = _fit_all(run)
    if damaged:
        text = f"{damaged} of the stored bursts are damaged, and were not fitted again."
        run = dataclasses.replace(run, doubts=(*run.doubts, Doubt("damaged_bursts", text)))
    tick_times_s = run.ticks["time_s"].to_numpy()
    if not len(fits) or not len(tick_times_s):
        kind = "only damaged" if damaged else "no raw"
        raise InputError(f"Run {run.uid[:8]} holds {kind} bursts to fit; leave out --refit")
    where = np.searchsorted(tick_times_s, times_s - _SAME_TICK_S).clip(max=len(tick_times_s) - 1)
    has_tick = np.abs(tick_times_s[where] - times_s) <= _SAME_TICK_S  # A kill can part the two.
    where, fits = where[has_tick], fits[has_tick]

    values = run.ticks[_COLUMNS].to_numpy(copy=True)
    frequencies_Hz = drive_frequencies_Hz(run, tick_times_s)
    for channel, frequency_Hz in product((0, 1), np.unique(frequencies_Hz[where])):
        old_V, new_V, is_there = (
            values[where, channel],
            fits[:, channel],
            frequencies_Hz == frequency_Hz,
        )
        if (is_driven := is_there[where] & (old_V > run.config.actuator.bias / 10)).any():
            values[is_there, channel] *= np.median(new_V[is_driven] / old_V[is_driven])
    values[where] = fits
    ticks = run.ticks.assign(**dict(zip(_COLUMNS, values.T, strict=True)))
    return dataclasses.replace(run, ticks=ticks)


def _fit_all(run: RunData) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the time of each sound burst, its V1, V2 and α, and the number of damaged ones."""
    times, fits, start, damaged = [np.empty(0)], [np.empty((0, 3))], 0, 0
    while len(bursts := run.rows("bursts", slice(start, start + _CHUNK))):
        start += len(bursts)
        if (is_damaged := np.isnan(bursts["time_s"])).any():
            bursts, damaged = bursts[~is_damaged], damaged + int(is_damaged.sum())
        frequencies_Hz = drive_frequencies_Hz(run, bursts["time_s"])
        for frequency_Hz in np.unique(frequencies_Hz[np.isfinite(frequencies_Hz)]):
            config, own = (
                at_frequency(run.config, frequency_Hz),
                bursts[frequencies_Hz == frequency_Hz],
            )
            chunk = np.empty((len(own), 3))
            for i, burst in enumerate(own):
                v1_V, phase1_rad = measure_burst(burst["counts1"] * burst["scale1_V"], config, 0)
                v2_V, phase2_rad = measure_burst(burst["counts2"] * burst["scale2_V"], config, 1)
                chunk[i] = v1_V, v2_V, phase_difference_rad(phase1_rad, phase2_rad)
            times.append(own["time_s"].copy())
            fits.append(chunk)
    return np.concatenate(times), np.concatenate(fits), damaged
