"""Rescaling stored voltages to a new calibration."""

from dataclasses import replace

import numpy as np

from bigg.analysis.fits.bursts import at_frequency, bandwidth_factor
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config

_FREQUENCY = "switch_actuator_frequency"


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
