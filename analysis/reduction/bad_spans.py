"""Leaving out what the logbook marks as bad, and dwells that have no part in ΔN."""

from dataclasses import replace

import pandas as pd

from bigg.analysis.reduction.run_data import RunData
from bigg.core.errors import InputError
from bigg.core.logbook import bad_notes, why_bad
from bigg.core.streams import ELSEWHERE
from bigg.core.text import printable


class MarkedBad(InputError):
    """The logbook marks the whole run as bad."""


def with_bad_spans_excluded(run: RunData) -> RunData:
    """Return the run with a reason in `excluded` for each dwell and swing that touches one."""
    if note := why_bad(run.notes):
        raise MarkedBad(
            f"Run {run.uid[:8]} is marked bad in its logbook, and is left out: "
            f"{printable(note.text)!r} (`bigg note --good` takes that back)."
        )
    dwells, bridge = run.dwells, run.bridge
    for note in bad_notes(run.notes):
        reason = f"marked bad in the logbook: {printable(note.text)}"
        is_touched = (dwells["end_s"] > note.start_s) & (dwells["start_s"] < note.end_s)
        dwells = _excluding(dwells, is_touched, reason)
        times_s = bridge.groupby("swing")["time_s"]
        first_s, last_s = times_s.transform("min"), times_s.transform("max")
        bridge = _excluding(bridge, (last_s > note.start_s) & (first_s < note.end_s), reason)
    return replace(run, dwells=dwells, bridge=bridge)


def with_extrema_alone(run: RunData) -> RunData:
    """Return the run with a reason in `excluded` for each dwell at another angle."""
    reason = "at neither extremum; `bigg.torques` gives its torque"
    return replace(run, dwells=_excluding(run.dwells, run.dwells["position"] == ELSEWHERE, reason))


def _excluding(table: pd.DataFrame, is_touched: pd.Series, reason: str) -> pd.DataFrame:
    reasons = table.get("excluded", pd.Series("", table.index)).fillna("")
    return table.assign(excluded=reasons.mask(is_touched & (reasons == ""), reason))
