"""Rescaling stored voltages to a new calibration, and copying a run under other settings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bigg.analysis.budget.blinding import envelope_of, stays_open, with_own_blinding
from bigg.analysis.fits.bursts import at_frequency, bandwidth_factor
from bigg.analysis.physics.masses import with_derived_masses
from bigg.analysis.reduction.changed_settings import noting_changes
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


def with_config(run: RunData, config: Config) -> RunData:
    """Return a copy to keep under `config`, with its calibrations. Its blinding stays as it was.

    The metadata lists each changed setting, and under `rescaled` the factor on each voltage.
    """
    doubts = (*run.doubts, *stays_open(run, config))
    config = with_own_blinding(run, config)
    if config.blinding != run.config.blinding:
        envelope_of(run, config)  # Makes the secret, which the copy must find.
    gains = dict(zip(("v1_V", "v2_V"), voltmeter_gains(run, config), strict=True))

    def rescaled(table: pd.DataFrame, time: str) -> pd.DataFrame:
        if all(gain == 1 for gain in gains.values()):
            return table
        each = zip(gains, gains_at(run, config, table[time].to_numpy(float)), strict=True)
        return table.assign(**{name: table[name] * gain for name, gain in each if name in table})

    metadata = noting_changes(run, config)
    if any(gain != 1 for gain in gains.values()):
        before = metadata.get("rescaled", {})
        metadata = metadata | {"rescaled": {k: before.get(k, 1) * x for k, x in gains.items()}}
    dwells, ticks = rescaled(run.dwells, "end_s"), rescaled(run.ticks, "time_s")
    config = with_derived_masses(config)
    return replace(run, config=config, metadata=metadata, dwells=dwells, ticks=ticks, doubts=doubts)
