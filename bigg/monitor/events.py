"""What happened during a run: faults, interruptions, notes, cuts, gradient blocks and switches."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from bigg.analysis.reduction.spans import logged_faults
from bigg.core.config import Config
from bigg.core.streams import LOG_COLUMNS
from bigg.core.units import format_duration
from bigg.monitor.results import Summary
from bigg.store.runs import Run
from bigg.store.timeline import log_rows

_MARGIN_S = 30.0


@dataclass(frozen=True)
class RunEvent:
    kind: str
    text: str
    from_s: float
    to_s: float
    """The same as `from_s` for a moment."""
    columns: tuple[str, ...] = ()
    """The readings on which it is marked; by default on all."""
    written_s: float = 0.0
    """Of a note, POSIX time."""

    @property
    def view_s(self) -> tuple[float, float]:
        """The span that shows it."""
        margin_s = max((self.to_s - self.from_s) / 4, _MARGIN_S)
        return self.from_s - margin_s, self.to_s + margin_s


def events(
    run: Run, config: Config, summary: Summary, span_s: tuple[float, float]
) -> list[RunEvent]:
    """Return those that begin within `span_s`, the run's own, in order of time."""
    start_s, end_s = span_s
    dwells = [row for each in run.records for row in each.events("primary") if "position" in row]
    starts_s = [row["start_s"] for row in dwells]
    log = log_rows(run)
    found = list(_faults(log, config, summary, end_s))
    for row in log:
        time_s, kind = row["time_s"], str(row["kind"])
        if kind == "block":  # It lasts until the next dwell.
            until_s = [*starts_s[bisect_right(starts_s, time_s) :][:1], end_s][0]
            found.append(RunEvent(kind, "a gradient block", time_s, until_s))
        elif kind not in ("fault", "interruption", "recovery"):
            found.append(RunEvent(kind, f"{row['source']}: {row['message']}", time_s, time_s))
    for note in run.notes:
        text = f"{note.text} ({', '.join(filter(None, [note.mark, note.author, note.date]))})"
        from_s, to_s = max(note.start_s, start_s), min(note.end_s, end_s)
        found.append(RunEvent("note", text, from_s, to_s, written_s=note.written_s))
    for cut in summary.cuts:
        found.append(RunEvent("cut", f"{cut.name}: {cut.first.reason}", cut.from_s, cut.to_s))
    found += _switches(config, dwells)
    return sorted((each for each in found if each.from_s <= end_s), key=lambda each: each.from_s)


def _faults(
    log: list[dict[str, Any]], config: Config, summary: Summary, end_s: float
) -> Iterator[RunEvent]:
    """The log tells of a fault at once. The analysis then finds its first effect."""
    first_effects_s = {fault.logged_s: fault.from_s for fault in summary.faults}
    for fault in logged_faults(pd.DataFrame(log, columns=LOG_COLUMNS), config.look_s):
        from_s = first_effects_s.get(fault.logged_s, fault.from_s)
        to_s = min(fault.to_s, end_s)
        lasted = format_duration(round(max(to_s - from_s, 0)))
        outcome = f"recovered after {lasted}" if fault.to_s <= end_s else "not recovered"
        yield RunEvent(fault.kind, f"{fault.text} ({outcome})", from_s, to_s, (*fault.columns,))


def _switches(config: Config, dwells: list[dict[str, Any]]) -> Iterator[RunEvent]:
    for before, after in pairwise(dwells):
        if changes := [
            f"{switch.key} = {after[switch.column]:g}"
            for switch in config.switches
            if switch.column in after and after[switch.column] != before.get(switch.column)
        ]:
            yield RunEvent("switch", ", ".join(changes), before["end_s"], before["end_s"])
