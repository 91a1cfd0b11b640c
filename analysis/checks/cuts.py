"""Whether so much was left out, or is missing, that the rest cannot be trusted."""

import statistics
from collections.abc import Iterator

import numpy as np

from bigg.analysis.checks.common import named
from bigg.analysis.reduction.exclusions import Cut
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.doubts import Doubt
from bigg.core.streams import Flag

_MOST_CUT = 0.1
_FEWEST_CUT = 3  # Fewer are no pattern, however short the run.


def many_cuts(run: RunData, signal: Signal) -> Iterator[Doubt]:
    """Doubt a result whose own rules took a large share. The user's cuts do not count."""
    by_rule = [x for x in signal.exclusions if x.code not in (Cut.USER, Cut.MARKED)]
    totals = {
        "dwell": (run.dwells["mode"] == signal.mode).sum(),
        "swing": run.bridge["swing"].nunique(),
    }
    for kind, total in totals.items():
        cut = [x for x in by_rule if x.kind == kind]
        if len(cut) >= _FEWEST_CUT and len(cut) > _MOST_CUT * total:
            reason = statistics.mode(x.code for x in cut).replace("_", " ")
            yield Doubt(
                "many_cuts",
                f"{len(cut)} of {total} {signal.mode} {kind}s were left out (mostly: {reason}). "
                "The cuts keep the majority, which may be spoilt as well.",
                "Look at `bigg report`.",
            )
    if wild := [x.number for x in signal.exclusions if x.code == Cut.WILD]:
        yield Doubt(
            "wild_bridge",
            f"The bridge gave wild values, which were left out: {named('reading', wild)}.",
        )


def missing_readings(run: RunData, signal: Signal, columns: tuple[str, ...]) -> Iterator[Doubt]:
    """Name the columns that lack a value in a dwell used, where no flag says why."""
    dwells, ticks = signal.dwells, run.ticks
    is_flagged = ticks.get("flags", 0) & (Flag.ANGLE_LOST | Flag.VOLTAGE_LOST).value != 0
    bounds = ticks["time_s"].to_numpy().searchsorted(dwells[["start_s", "end_s"]])
    for column in columns:
        missing = np.flatnonzero(~(np.isfinite(ticks[column]) | is_flagged))
        counts = np.diff(missing.searchsorted(bounds))[:, 0]
        if counts.any():
            yield Doubt(
                "missing_readings",
                f"{column} is missing (NaN) in {counts.sum()} tick(s) of "
                f"{named('dwell', dwells['number'][counts > 0])}; they count as lost.",
            )
