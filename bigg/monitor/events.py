"""What happened during a run: faults, interruptions, notes, cuts, gradient blocks and switches."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from bigg.core.config import Config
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
    lead_s: float = 0.0
    """How long before it its cause may lie."""

    @property
    def view_s(self) -> tuple[float, float]:
        """The span that shows it."""
        margin_s = max((self.to_s - self.from_s) / 4, _MARGIN_S)
        return self.from_s - self.lead_s - margin_s, self.to_s + margin_s


def events(
    run: Run, config: Config, summary: Summary, span_s: tuple[float, float]
) -> list[RunEvent]:
    """Return those that begin within `span_s`, the run's own, in order of time."""
    start_s, end_s = span_s
    dwells = [row for each in run.records for row in each.events("primary") if "position" in row]
    starts_s = [row["start_s"] for row in dwells]
    found = []
    for row in log_rows(run):
        time_s, kind = row["time_s"], str(row["kind"])
        if kind == "block":  # It lasts until the next dwell.
            until_s = [*starts_s[bisect_right(starts_s, time_s) :][:1], end_s][0]
            found.append(RunEvent(kind, "a gradient block", time_s, until_s))
        else:  # A fault is logged at the next look after its cause.
            lead_s = config.look_s * (kind == "fault")
            found.append(
                RunEvent(kind, f"{row['source']}: {row['message']}", time_s, time_s, lead_s)
            )
    for note in run.notes:
        text = f"{note.text} ({', '.join(filter(None, [note.mark, note.author, note.date]))})"
        found.append(RunEvent("note", text, max(note.start_s, start_s), min(note.end_s, end_s)))
    found += [RunEvent("cut", text, from_s, to_s) for from_s, to_s, text in summary.cuts]
    found += _switches(config, dwells)
    return sorted((each for each in found if each.from_s <= end_s), key=lambda each: each.from_s)


def _switches(config: Config, dwells: list[dict[str, Any]]) -> Iterator[RunEvent]:
    for before, after in pairwise(dwells):
        if changes := [
            f"{switch.key} = {after[switch.column]:g}"
            for switch in config.switches
            if switch.column in after and after[switch.column] != before.get(switch.column)
        ]:
            yield RunEvent("switch", ", ".join(changes), before["end_s"], before["end_s"])
