"""Giving recorded data other settings, without making them say what is not so."""

from dataclasses import replace

import pandas as pd

from bigg.analysis.fits.bursts import bandwidth_factor
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config


def voltmeter_gains(run: RunData, config: Config) -> tuple[float, float]:
    """Return what puts the calibrations in `config` in place of those in the recorded voltages."""

    def gain(channel: int, recorded: float | None) -> float:
        if recorded is None and run.metadata.get("bench") == "outside":
            return 1.0  # They come calibrated, and never had our nominal factor.
        return bandwidth_factor(config, channel) / bandwidth_factor(run.config, channel)

    return gain(0, run.config.voltmeter1.calibration), gain(1, run.config.voltmeter2.calibration)


def with_config(run: RunData, config: Config) -> RunData:
    """Return a copy to keep under `config`: with the calibrations that it states, and as blind."""
    if run.config.blinding.enabled:
        config = config.model_copy(update={"blinding": run.config.blinding})
    gains = dict(zip(("v1_V", "v2_V"), voltmeter_gains(run, config), strict=True))

    def rescaled(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(**{k: table[k] * x for k, x in gains.items() if x != 1 and k in table})

    return replace(run, config=config, dwells=rescaled(run.dwells), ticks=rescaled(run.ticks))
