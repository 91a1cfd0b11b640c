"""A campaign's faults, and which spans of its record show them."""

from dataclasses import dataclass, replace

from bigg.analysis.reduction.run_data import RunData

MOST_CLOSE_UPS = 24
_MARGIN_S = 30.0
_LONGEST_AFTER_S = 600.0  # A long outage would hide the moment at which it began.


@dataclass(frozen=True)
class LoggedFault:
    """A fault in the log, or the death of the run's process."""

    number: int
    time_s: float
    source: str
    message: str
    recovered_s: float | None
    """None if neither its source's recovery nor a new process follows in the log."""


@dataclass(frozen=True)
class CloseUp:
    faults: list[LoggedFault]
    span_s: tuple[float, float]

    @property
    def title(self) -> str:
        first, last = self.faults[0], self.faults[-1]
        if first is last:
            return f"Fault {first.number}: {first.source}"
        return f"Faults {first.number} to {last.number}"


def faults_of(run: RunData) -> list[LoggedFault]:
    """Return them in order of time, numbered from 1."""
    log = run.log.dropna(subset="time_s").sort_values("time_s", kind="stable", ignore_index=True)
    faults: list[LoggedFault] = []
    standing: dict[str, list[int]] = {}  # By source, the indices of those not yet recovered.
    for row in log.itertuples():
        source, time_s = str(row.source), float(row.time_s)
        if row.kind in ("fault", "interruption"):
            standing.setdefault(source, []).append(len(faults))
            faults.append(LoggedFault(len(faults) + 1, time_s, source, row.message, None))
        elif row.kind in ("recovery", "resume"):
            is_new_process = (row.kind, source) == ("resume", "run")
            for name in list(standing) if is_new_process else source.split(", "):
                for index in standing.pop(name, ()):
                    faults[index] = replace(faults[index], recovered_s=time_s)
    return faults


def close_ups(faults: list[LoggedFault], look_s: float) -> list[CloseUp]:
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
