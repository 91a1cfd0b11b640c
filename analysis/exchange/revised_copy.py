"""A run under other settings, as an export or an import keeps it."""

from dataclasses import replace

import pandas as pd

from bigg.analysis.budget.blinding import WAS_OPEN, envelope_of, stays_open, with_own_blinding
from bigg.analysis.physics.masses import with_derived_masses
from bigg.analysis.reduction.changed_settings import noting_changes
from bigg.analysis.reduction.rescaling import gains_at, voltmeter_gains
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config


def with_config(run: RunData, config: Config) -> RunData:
    """Return a copy to keep under `config`, with its calibrations. Its blinding stays as it was.

    The metadata lists each changed setting, and under `rescaled` the factor on each voltage.
    """
    doubts = (*run.doubts, *stays_open(run, config))
    config = with_own_blinding(run, config)
    metadata = noting_changes(run, config)
    if config.blinding != run.config.blinding:
        metadata = metadata | {WAS_OPEN: True}
        envelope_of(run, config)  # Makes the secret, which the copy must find.
    gains = dict(zip(("v1_V", "v2_V"), voltmeter_gains(run, config), strict=True))

    def rescaled(table: pd.DataFrame, time: str) -> pd.DataFrame:
        if all(gain == 1 for gain in gains.values()):
            return table
        each = zip(gains, gains_at(run, config, table[time].to_numpy(float)), strict=True)
        return table.assign(**{name: table[name] * gain for name, gain in each if name in table})

    if any(gain != 1 for gain in gains.values()):
        before = metadata.get("rescaled", {})
        metadata = metadata | {"rescaled": {k: before.get(k, 1) * x for k, x in gains.items()}}
    dwells, ticks = rescaled(run.dwells, "end_s"), rescaled(run.ticks, "time_s")
    if run.bench != "outside":  # Another program's masses stood where it says, not at the extrema.
        config = with_derived_masses(config)
    return replace(run, config=config, metadata=metadata, dwells=dwells, ticks=ticks, doubts=doubts)
