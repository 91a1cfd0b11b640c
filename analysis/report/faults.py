"""A campaign's faults, and which spans of its record show them."""

from bisect import bisect_left
from dataclasses import dataclass

from bigg.analysis.reduction.run_data import RunData

MOST_CLOSE_UPS = 24
_MARGIN_S = 30.0
_LONGEST_AFTER_S = 600.0  # A long outage would hide the moment at which it began.


@dataclass(frozen=True)
class Fault:
    """A fault in the log, or the death of the run's process."""

    number: int
    time_s: float
    source: str
    message: str
    recovered_s: float | None
    """None if the log holds no recovery after it."""


@dataclass(frozen=True)
class CloseUp:
    faults: list[Fault]
    span_s: tuple[float, float]

    @property
    def title(self) -> str:
        first, last = self.faults[0], self.faults[-1]
        if first is last:
            return f"Fault {first.number}: {first.source}"
        return f"Faults {first.number} to {last.number}"


def faults_of(run: RunData) -> list[Fault]:
    """Return them in order of time, numbered from 1."""
    log = run.log.dropna(subset="time_s").sort_values("time_s", kind="stable", ignore_index=True)
    ends = log.index[log["kind"].isin(["recovery", "resume"])].tolist()
    faults = []
    for number, row in enumerate(log[log["kind"].isin(["fault", "interruption"])].itertuples(), 1):
        end = bisect_left(ends, row.Index)
        recovered_s = float(log["time_s"][ends[end]]) if end < len(ends) else None
        faults.append(Fault(number, float(row.time_s), str(row.source), row.message, recovered_s))
    return faults


def close_ups(faults: list[Fault], look_s: float) -> list[CloseUp]:
    """Return at most `MOST_CLOSE_UPS`. If that is too few, the first of each source comes first.

    A fault is logged up to `look_s` after its cause. Faults that come together share a close-up.
    """
    found: list[CloseUp] = []
    for fault in faults:
        until_s = min(fault.recovered_s or fault.time_s, fault.time_s + _LONGEST_AFTER_S)
        if found and fault.time_s < found[-1].span_s[1] - _MARGIN_S / 2:
            found[-1].faults.append(fault)
        else:
            found.append(CloseUp([fault], (fault.time_s - look_s - _MARGIN_S, until_s + _MARGIN_S)))
    firsts = {fault.source: i for i, each in [*enumerate(found)][::-1] for fault in each.faults}
    chosen = [*dict.fromkeys([*sorted(firsts.values()), *range(len(found))])][:MOST_CLOSE_UPS]
    return [found[index] for index in sorted(chosen)]
