"""The spans of a run's faults, and of what was left out. Report and monitor both show these."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from bigg.analysis.reduction.exclusions import Exclusion
from bigg.analysis.reduction.run_data import RunData, with_codes
from bigg.core.streams import SET_UP_AGAIN, Flag

TEMPERATURES = ("disc_K", "carousel_K", "room_K")
_READINGS = {
    "autocollimator": ("angle_rad",),
    "pendulum": ("angle_rad",),
    "voltmeter1": ("v1_V",),
    "voltmeter2": ("v2_V",),
    "generator1": ("v1_V",),
    "generator2": ("v2_V",),
    "dac": ("v1_V", "v2_V", "dac1_V", "dac2_V"),
    "bridge": ("capacitance_F", "k_F_rad"),
    "thermometers": TEMPERATURES,
    "gauge": ("pressure_Pa",),
    "environment": (*TEMPERATURES, "pressure_Pa"),
}
_TOGETHER_S = 30.0  # Instruments that fail as one are found within a few time-outs of each other.
_JOLTED = 10  # Times the median bend of the angle, which noise does not reach.


@dataclass(frozen=True)
class FaultSpan:
    """One fault, however many rows the log has of it; or the death of the run's process."""

    number: int
    kind: str
    from_s: float
    """Its first effect; or else the last check that found all well."""
    logged_s: float
    messages: dict[str, str]
    """The first of each source."""
    to_s: float = math.inf
    """Its recovery."""

    @property
    def sources(self) -> str:
        return " and ".join(self.messages)

    @property
    def text(self) -> str:
        return "; ".join(f"{source}: {message}" for source, message in self.messages.items())

    @property
    def columns(self) -> list[str]:
        """The readings of what failed."""
        return [column for source in self.messages for column in _READINGS.get(source, ())]

    def overlaps(self, from_s: float, to_s: float) -> bool:
        return self.from_s <= to_s and self.to_s >= from_s


@dataclass(frozen=True)
class CutSpan:
    """Dwells, swings or bridge readings in a row that were left out for the same reason."""

    first: Exclusion
    last: Exclusion
    from_s: float
    """NaN, like `to_s`, for what this run did not store."""
    to_s: float

    @property
    def name(self) -> str:
        kind, first, last = self.first.kind, self.first.number, self.last.number
        return f"{kind} {first}" if first == last else f"{kind}s {first} to {last}"


def logged_faults(log: pd.DataFrame, look_s: float) -> list[FaultSpan]:
    """Return the faults as far as the log tells of them, in order of time and numbered from 1."""
    log = with_codes(log).dropna(subset="time_s").sort_values("time_s", kind="stable")
    faults: list[FaultSpan] = []
    standing: dict[str, int] = {}  # By source, the index of its fault until that has recovered.
    for row in log.itertuples():
        source, time_s = str(row.source), float(row.time_s)
        if row.kind in ("fault", "interruption") and source not in standing:
            is_open = row.kind == "fault" and len(faults) - 1 in standing.values()
            if not (is_open and time_s < faults[-1].logged_s + _TOGETHER_S):
                from_s = time_s - look_s if row.kind == "fault" else time_s
                faults.append(FaultSpan(len(faults) + 1, row.kind, from_s, time_s, {}))
            faults[-1].messages[source], standing[source] = row.message, len(faults) - 1
        elif row.kind in ("recovery", "resume"):
            is_new_process = (row.kind, source) == ("resume", "run")
            names = list(standing) if is_new_process else source.split(", ")
            ended = {standing.pop(name) for name in names if name in standing}
            if row.code == SET_UP_AGAIN:  # That row does not name the sensors that came back too.
                standing = {name: index for name, index in standing.items() if index not in ended}
            for index in ended - set(standing.values()):
                faults[index] = replace(faults[index], to_s=time_s)
    return faults


def faults_of(run: RunData) -> list[FaultSpan]:
    """Return the same, each from the first reading that shows it."""
    faults = logged_faults(run.log, run.config.look_s)
    return [replace(fault, from_s=_first_effect_s(run, fault)) for fault in faults]


def measured(ticks: pd.DataFrame) -> pd.DataFrame:
    """Return ticks without the angles that the servo's filter made up while the beam was lost."""
    if "flags" not in ticks:
        return ticks
    is_lost = ticks["flags"] & Flag.ANGLE_LOST.value != 0
    return ticks.assign(angle_rad=ticks["angle_rad"].mask(is_lost))


def cuts_of(run: RunData, exclusions: Iterable[Exclusion]) -> list[CutSpan]:
    """Return what was left out, by kind and number."""
    cuts: list[CutSpan] = []
    for cut in sorted(exclusions, key=lambda cut: (cut.kind, cut.number)):
        times_s = _times_s(run, cut)
        span = CutSpan(cut, cut, times_s.min(), times_s.max())
        if cuts and cuts[-1].last == replace(cut, number=cut.number - 1):
            cuts[-1] = replace(cuts[-1], last=cut, to_s=span.to_s)
        else:
            cuts.append(span)
    return cuts


def _times_s(run: RunData, cut: Exclusion) -> pd.Series:
    row = slice(cut.number - 1, cut.number)
    if cut.kind == "dwell":
        return run.dwells[["start_s", "end_s"]].iloc[row].melt()["value"]
    bridge = run.bridge[:0] if run.lender else run.bridge  # Borrowed swings are another run's.
    rows = bridge[bridge["swing"] == cut.number] if cut.kind == "swing" else bridge.iloc[row]
    return rows["time_s"]


def _first_effect_s(run: RunData, fault: FaultSpan) -> float:
    def lately(table: pd.DataFrame, late_s: float = 0.0) -> pd.DataFrame:
        return table[table["time_s"].between(fault.from_s, fault.logged_s + late_s)]

    ticks = measured(lately(run.ticks))
    shown_s = [*lately(run.bridge)["time_s"][-1:]] if "bridge" in fault.messages else []
    # A row of the environment is stored once all its sensors have answered or timed out.
    for table in (ticks, lately(run.environment, _TOGETHER_S)):
        shown_s += [*table["time_s"][table.filter(fault.columns).isna().any(axis=1)]]
    if "pendulum" in fault.messages:
        bend = ticks["angle_rad"].diff().diff().abs()
        shown_s += [*ticks["time_s"][bend > _JOLTED * bend.median()]]
    return float(min(*shown_s, fault.logged_s)) if shown_s else fault.from_s
