"""Rescaling stored voltages to a new calibration, and copying a run under other settings."""

from dataclasses import replace

import pandas as pd

from bigg.analysis.fits.bursts import bandwidth_factor
from bigg.analysis.physics.masses import with_derived_masses
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.settings import noting_changes
from bigg.core.config import Config


def voltmeter_gains(run: RunData, config: Config) -> tuple[float, float]:
    """Return what puts the calibrations in `config` in place of those in the recorded voltages."""

    def gain(channel: int, recorded: float | None) -> float:
        if recorded is None and run.metadata.get("bench") == "outside":
            return 1.0  # They come calibrated, and never had our nominal factor.
        return bandwidth_factor(config, channel) / bandwidth_factor(run.config, channel)

    return gain(0, run.config.voltmeter1.calibration), gain(1, run.config.voltmeter2.calibration)


def with_config(run: RunData, config: Config) -> RunData:
    """Return a copy to keep under `config`, with its calibrations. A blind run stays blind.

    The metadata lists each changed setting, and under `rescaled` the factor on each voltage.
    """
    if run.config.blinding.enabled:
        config = config.model_copy(update={"blinding": run.config.blinding})
    gains = dict(zip(("v1_V", "v2_V"), voltmeter_gains(run, config), strict=True))

    def rescaled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{k: table[k] * x for k, x in gains.items() if x != 1 and k in table})

    metadata = noting_changes(run, config)
    if any(gain != 1 for gain in gains.values()):
        before = metadata.get("rescaled", {})
        metadata = metadata | {"rescaled": {k: before.get(k, 1) * x for k, x in gains.items()}}
    dwells, ticks = rescaled(run.dwells), rescaled(run.ticks)
    config = with_derived_masses(config)
    return replace(run, config=config, metadata=metadata, dwells=dwells, ticks=ticks)
