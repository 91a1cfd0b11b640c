"""A campaign's data as flat tables, wherever it came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bigg.core import streams
from bigg.core.config import Config
from bigg.core.config.base import Section
from bigg.core.doubts import Doubt, Doubted
from bigg.core.logbook import Note
from bigg.core.streams import ILL_HEALTH, SET_UP_AGAIN
from bigg.core.times import Clocks

# The logs of formats 1 and 2 stored only sentences.
_OLD_SENTENCES = {
    SET_UP_AGAIN: ("recovery", r"^all is set up again"),
    ILL_HEALTH: ("fault", r"reports .*(?:calibration|overload|(?:hardware|memory|system) error)"),
}
_FASTEST_SLEW = 1e-3  # Twice what NTP allows itself; anything faster is a step.
_JITTER_S = 0.02


def empty_table(dtype: np.dtype) -> pd.DataFrame:
    """Return a table with a stream's columns and no rows."""
    return pd.DataFrame(np.empty(0, dtype))


@dataclass(frozen=True, repr=False, eq=False)
class RunData(Doubted):
    """One campaign, all the runs of its chain joined. Each table is in order of time.

    The columns are those of `bigg.core.streams`. Outside data may have no more than these:

    - `dwells`: start_s, end_s, position, mode. Optional: `restart`, the number of the run in its
      chain, from 0; and `excluded`, a reason to leave the dwell out, or "".
    - `ticks`: time_s, angle_rad; for servo dwells v1_V, v2_V, alpha_rad. Optional: `flags`.
    - `bridge`: time_s, swing, pair (12, 13 or 23, as integers), capacitance_F.
    """

    uid: str
    config: Config
    """As recorded with the data."""
    dwells: pd.DataFrame
    ticks: pd.DataFrame
    bridge: pd.DataFrame = field(default_factory=lambda: empty_table(streams.BRIDGE))
    environment: pd.DataFrame = field(default_factory=lambda: empty_table(streams.ENVIRONMENT))
    log: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=streams.LOG_COLUMNS))
    metadata: dict[str, Any] = field(default_factory=dict)
    """The first start document, with the chain's `uids` and its `status`; may be empty."""
    read_rows: Callable[[str, slice], np.ndarray] | None = None
    """Reads rows of a stream that is too big to keep in memory, as a structured array."""
    doubts: tuple[Doubt, ...] = ()
    """What the store or the reader doubted. Every result repeats them."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """The other streams of events by name, such as `baseline`, or the `primary` of a procedure."""
    notes: tuple[Note, ...] = ()
    """The logbook. The analysis leaves out what that marks as bad."""
    lender: "RunData | None" = None
    """The run that `analysis.gradients` names."""

    @property
    def bench(self) -> str:
        """The bench that made the data, or "outside". No revised setting changes it."""
        return str(self.metadata.get("bench", self.config.bench))

    @property
    def is_real(self) -> bool:
        return self.bench not in ("twin", "emulated")

    @property
    def is_ours(self) -> bool:
        """Whether bigg drove the instruments, so that the settings say what they were told."""
        return "instruments" in self.metadata

    def is_described_by(self, section: Section, *keys: str) -> bool:
        """Tell whether these settings describe the apparatus. Our defaults describe no other's."""
        return self.is_ours or set(keys) <= section.model_fields_set

    def dwells_in(self, mode: str) -> pd.DataFrame:
        return self.dwells[self.dwells["mode"] == mode]

    def until(self, time_s: float) -> Self:
        """Return the campaign as it was at that time, without the dwell that had not yet ended."""
        tables = {}
        for name in ("dwells", "ticks", "bridge", "environment", "log"):
            table = getattr(self, name)
            is_past = table["end_s" if name == "dwells" else "time_s"] <= time_s
            tables[name] = table if is_past.all() else table[is_past]
        return replace(self, **tables)

    def rows(self, stream: str, which: slice = slice(None)) -> np.ndarray:
        """Return rows of `frames`, `bursts` or `commands`; none if the data lacks them."""
        if self.read_rows is None:
            return np.empty(0, streams.file_streams(self.config.burst.samples)[stream])
        return self.read_rows(stream, which)

    @property
    def frames(self) -> pd.DataFrame:
        """Every raw angle, read on demand."""
        return pd.DataFrame(self.rows("frames"))

    @property
    def bursts(self) -> np.ndarray:
        """Every kept burst, read on demand. On hardware that is gigabytes: prefer `rows`."""
        return self.rows("bursts")

    def __post_init__(self) -> None:
        object.__setattr__(self, "log", with_codes(self.log))

    def __repr__(self) -> str:
        return (
            f"<Run {self.uid[:8]}: {len(self.dwells)} dwells, {len(self.ticks)} ticks, "
            f"{len(self.bridge)} bridge readings>"
        )


def clocks_of(run: RunData) -> Clocks | None:
    """Return every dated moment, since the clock may have stepped; None for data without dates."""
    if "utc_s" in run.environment and len(dated := run.environment[["utc_s", "time_s"]].dropna()):
        return dated["utc_s"].tolist(), dated["time_s"].tolist()
    begun_s = run.metadata.get("time")
    is_dated = isinstance(begun_s, int | float) and "imported" not in run.metadata
    return ([run.metadata["time"]], [0.0]) if is_dated else None


def start_utc_s(run: RunData) -> float | None:
    """Return the POSIX time of the campaign's time 0; None for data without dates."""
    clocks = clocks_of(run)
    return None if clocks is None else clocks[0][0] - clocks[1][0]


@dataclass(frozen=True)
class ClockRate:
    """An interval in UTC = (1 + `rate`) × the same interval on the host's monotonic clock."""

    rate: float
    u: float
    steps: int
    """How often UTC jumped."""


def clock_rate(environment: pd.DataFrame) -> ClockRate | None:
    """Fit one slope to UTC against time, with a new offset after each step or gap.

    A restart is a gap, bridged by UTC itself, so it says nothing of the rate. Return None if
    too little UTC was recorded.
    """
    if "utc_s" not in environment:
        return None
    time_s, utc_s = environment[["time_s", "utc_s"]].dropna().to_numpy(float).T
    if time_s.size < 3:
        return None
    lead_s = (utc_s - utc_s[0]) - (time_s - time_s[0])
    interval_s = np.diff(time_s)
    step = np.abs(np.diff(lead_s)) > _FASTEST_SLEW * interval_s + _JITTER_S
    gap = interval_s > 10 * np.median(interval_s)
    stretch = np.r_[0, np.cumsum(step | gap)]
    time_s, lead_s = (
        each - (np.bincount(stretch, each) / np.bincount(stretch))[stretch]
        for each in (time_s, lead_s)
    )
    if step.mean() > 0.5 or not (spread := time_s @ time_s):
        return None
    rate = time_s @ lead_s / spread
    residual_s = lead_s - rate * time_s
    # A disciplined clock wanders slowly, so the residuals count as one sample, not as many.
    u = np.sqrt(residual_s @ residual_s / spread)
    return ClockRate(float(rate), float(u), int((step & ~gap).sum()))


def with_codes(log: pd.DataFrame) -> pd.DataFrame:
    """Return `log` with a code in each row. Where no sentence tells a finer one, it is the kind."""
    if "code" in log and all(isinstance(code, str) and code for code in log["code"]):
        return log
    rows = log.reindex(columns=["kind", "message", "code"]).astype("string").fillna("")
    inferred = rows["kind"]
    for code, (kind, pattern) in _OLD_SENTENCES.items():
        is_said = (rows["kind"] == kind) & rows["message"].str.contains(pattern)
        inferred = inferred.mask(is_said, code)
    return log.assign(code=rows["code"].mask(rows["code"] == "", inferred).astype(str))
