"""Bringing stored voltages to a new calibration: by a factor, or by fitting their bursts again."""

from dataclasses import replace
from itertools import product

import numpy as np

from bigg.analysis.fits.bursts import (
    at_frequency,
    bandwidth_factor,
    measure_burst,
    phase_difference_rad,
)
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError

_FREQUENCY = "switch_actuator_frequency"
_CHUNK = 1000  # Bursts in memory at once: 10 MB.
_SAME_TICK_S = 1e-6
_COLUMNS = ["v1_V", "v2_V", "alpha_rad"]


def voltmeter_gains(run: RunData, config: Config) -> tuple[float, float]:
    """Return what puts the calibrations in `config` in place of those in the recorded voltages."""

    def gain(channel: int, recorded: float | None) -> float:
        if recorded is None and run.metadata.get("bench") == "outside":
            return 1.0  # They come calibrated, and never had our nominal factor.
        return bandwidth_factor(config, channel) / bandwidth_factor(run.config, channel)

    return gain(0, run.config.voltmeter1.calibration), gain(1, run.config.voltmeter2.calibration)


def drive_frequencies_Hz(run: RunData, time_s: np.ndarray) -> np.ndarray:
    """Return the drive's frequency at these times; NaN between dwells if it was switched."""
    dwells = run.dwells
    if _FREQUENCY not in dwells or dwells.empty:
        return np.full(len(time_s), run.config.actuator.frequency)
    row = np.searchsorted(dwells["end_s"], time_s).clip(max=len(dwells) - 1)
    start_s, end_s, frequency_Hz = dwells[["start_s", "end_s", _FREQUENCY]].to_numpy(float)[row].T
    return np.where((start_s <= time_s) & (time_s <= end_s), frequency_Hz, np.nan)


def gains_at(run: RunData, config: Config, time_s: np.ndarray | float) -> np.ndarray:
    """Return the two `voltmeter_gains` at each of these times, for the frequency then in force."""
    gains = np.multiply.outer(voltmeter_gains(run, config), np.ones(np.shape(time_s)))
    if _FREQUENCY in run.dwells and (gains != 1).any():
        frequencies_Hz = drive_frequencies_Hz(run, np.atleast_1d(time_s))
        for each_Hz in np.unique(frequencies_Hz[np.isfinite(frequencies_Hz)]):
            there = replace(run, config=at_frequency(run.config, each_Hz))
            moved = voltmeter_gains(there, at_frequency(config, each_Hz))
            gains.reshape(2, -1)[:, frequencies_Hz == each_Hz] = np.c_[list(moved)]
    return gains


def refit(run: RunData) -> RunData:
    """Return the run with V1, V2 and α fitted anew in every tick whose bursts were stored.

    The twin keeps only some. Its other ticks are scaled as the refitted ones were, so that a
    changed calibration acts on all of them. If the frequency was switched, only dwells are fitted.
    """
    times_s, fits, damaged = _fit_all(run)
    if damaged:
        text = f"{damaged} of the stored bursts are damaged, and were not fitted again."
        run = replace(run, doubts=(*run.doubts, Doubt("damaged_bursts", text)))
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
        old_V, new_V = values[where, channel], fits[:, channel]
        is_there = frequencies_Hz == frequency_Hz
        if (is_driven := is_there[where] & (old_V > run.config.actuator.bias / 10)).any():
            values[is_there, channel] *= np.median(new_V[is_driven] / old_V[is_driven])
    values[where] = fits
    ticks = run.ticks.assign(**dict(zip(_COLUMNS, values.T, strict=True)))
    return replace(run, ticks=ticks)


def _fit_all(run: RunData) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the time of each sound burst, its V1, V2 and α, and the number of damaged ones."""
    times, fits, start, damaged = [np.empty(0)], [np.empty((0, 3))], 0, 0
    while len(bursts := run.rows("bursts", slice(start, start + _CHUNK))):
        start += len(bursts)
        if (is_damaged := np.isnan(bursts["time_s"])).any():
            bursts, damaged = bursts[~is_damaged], damaged + int(is_damaged.sum())
        frequencies_Hz = drive_frequencies_Hz(run, bursts["time_s"])
        for frequency_Hz in np.unique(frequencies_Hz[np.isfinite(frequencies_Hz)]):
            config = at_frequency(run.config, frequency_Hz)
            own = bursts[frequencies_Hz == frequency_Hz]
            chunk = np.empty((len(own), 3))
            for i, burst in enumerate(own):
                v1_V, phase1_rad = measure_burst(burst["counts1"] * burst["scale1_V"], config, 0)
                v2_V, phase2_rad = measure_burst(burst["counts2"] * burst["scale2_V"], config, 1)
                chunk[i] = v1_V, v2_V, phase_difference_rad(phase1_rad, phase2_rad)
            times.append(own["time_s"].copy())
            fits.append(chunk)
    return np.concatenate(times), np.concatenate(fits), damaged
