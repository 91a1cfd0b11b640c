"""What is left out of a result, and why."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum, auto
from typing import Any

import numpy as np
import pandas as pd

from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.logbook import bad_notes, why_bad
from bigg.core.streams import ELSEWHERE
from bigg.core.text import printable

MeansOf = Callable[[float, float], dict[str, Any]]


class Cut(StrEnum):
    """The rule by which something is left out. docs/reference/analysis.md has each one's limits."""

    USER = auto()
    """It is named in `analysis.exclude` or `analysis.exclude_swings`."""
    MARKED = auto()
    """Its column `excluded` has a reason, as after a fault or a note in the logbook."""
    GAP = auto()
    SHORT = auto()
    LOST_LOCK = auto()
    SATURATED = auto()
    DISTURBED = auto()
    WRONG_CONNECTION = auto()
    UNREAD = auto()
    """It holds no reading of a channel to which the torque is fitted."""
    OUTLIER = auto()
    WILD = auto()


@dataclass(frozen=True)
class Exclusion:
    """A dwell (numbered from 1), a swing or a bridge reading that was left out."""

    kind: str
    number: int
    code: Cut
    reason: str


class Unusable(Exception):
    """A dwell or a swing must be left out."""

    def __init__(self, code: Cut, reason: str) -> None:
        super().__init__(reason)
        self.code = code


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


def check_exclusions(run: RunData, config: Config) -> None:
    """Refuse to exclude a dwell that the run does not have."""
    count = len(run.dwells)
    if beyond := [number for number in config.analysis.exclude if number > count]:
        raise InputError(f"There is no dwell {beyond[0]} to exclude; this run has {count}.")


def usable_dwells(
    run: RunData, config: Config, mode: str, means_of: MeansOf
) -> tuple[pd.DataFrame, list[Exclusion]]:
    """Apply `means_of(start_s, end_s)`, which may raise `Unusable`, to each dwell of `mode`."""
    check_exclusions(run, config)
    rows, exclusions = [], []
    for number, dwell in enumerate(run.dwells.assign(series=_series(run)).to_dict("records"), 1):
        if dwell["mode"] != mode:
            continue
        try:
            if number in config.analysis.exclude:
                raise Unusable(Cut.USER, "excluded by the user")
            if isinstance(reason := dwell.get("excluded"), str) and reason:
                raise Unusable(Cut.MARKED, reason)
            rows.append(dwell | means_of(dwell["start_s"], dwell["end_s"]) | {"number": number})
        except Unusable as unusable:
            exclusions.append(Exclusion("dwell", number, unusable.code, str(unusable)))
    return pd.DataFrame(rows), exclusions


def _series(run: RunData) -> np.ndarray:
    """Number the stretches of dwells that no gradient block, restart or long gap divides."""
    table = run.dwells
    start_s = table["start_s"].to_numpy(float)
    readings_before = np.searchsorted(np.sort(run.bridge["time_s"].to_numpy(float)), start_s)
    restart = table["restart"].to_numpy() if "restart" in table else np.zeros(len(table))
    breaks = (np.diff(readings_before) != 0) | (np.diff(restart) != 0)
    if len(table) > 1:
        stay_s = (table["end_s"].to_numpy(float) - start_s)[:-1]  # It may be switched.
        breaks |= np.diff(start_s) - (stay_s - np.median(stay_s)) > 3 * np.median(np.diff(start_s))
    return np.concatenate([[0], breaks.cumsum()])[: len(table)]
