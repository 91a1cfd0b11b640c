"""One run as the monitor sees it: its snapshot, its result so far, and what happened in it."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from bigg.analysis.budget.blinding import is_blind
from bigg.analysis.reduction.spans import FaultSpan, logged_faults
from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import MODES
from bigg.core.streams import LOG_COLUMNS
from bigg.core.units import format_duration
from bigg.monitor.history import History, UnknownRun
from bigg.monitor.results import Results, Summary
from bigg.monitor.snapshot import REPLAY, Snapshots, played_until_s, snapshot_of_stored
from bigg.store.runs import START_LOST, Run
from bigg.store.tables import recorded_config
from bigg.store.timeline import log_rows, span_of, start_utc_s

_MARGIN_S = 30.0


def chosen(
    wanted: str, snapshots: Snapshots, history: History
) -> tuple[str, dict[str, Any], Run | None] | None:
    """Return the name, snapshot and run that `wanted` means; by default what matters most, if any.

    The run is None if the store cannot tell of it, as when its server is down.
    """
    name = wanted or next(iter(snapshots), "")
    if name in snapshots:
        try:
            return name, snapshots[name], history.find(snapshots[name]["uid"])
        except UnknownRun:
            return name, snapshots[name], None
    if not wanted and not (name := next((x.uid for x in history.runs()[::-1]), "")):
        return None
    run = history.find(name.removeprefix(REPLAY))  # A replay that is over shows its run.
    snapshot = snapshots.get(run.uid) or snapshot_of_stored(run, history.store.streams_root)
    return run.uid, snapshot, run


class View:
    def __init__(
        self, name: str, snapshot: dict[str, Any], run: Run | None, results: Results
    ) -> None:
        self.name, self.snapshot, self.run = name, snapshot, run
        self.until_s = played_until_s(snapshot)
        self.config = Config()
        self.summary = Summary({"remark": "No result: the store does not list this run."})
        self.is_updating = False
        if run:
            self.summary, self.is_updating = results.latest(run, self.until_s)
            with suppress(InputError):  # The result's remark says why.
                self.config = recorded_config(run)
        self.start_utc_s = start_utc_s(run) if run else None
        self.span_s = self._span_s()
        self.is_blind = self._is_blind(results)
        self.events = _events(run, self.config, self.summary, self.span_s) if run else []

    @property
    def has_free_dwells(self) -> bool:
        methods = MODES.get(self.snapshot["mode"], ())
        return not methods or not all(method.is_locked for method in methods)

    def _span_s(self) -> tuple[float, float]:
        """From its first data to its last."""
        told_s = max(self.snapshot["told_s"], self.snapshot["tick"].get("time_s") or 0.0)
        first_s, last_s = span_of(self.run.records) if self.run else (0.0, told_s)
        # Another program's times need not start near 0.
        first_s = first_s if self.snapshot["plan_name"] == "import" else 0.0
        return first_s, min(max(last_s, told_s), self.until_s)

    def _is_blind(self, results: Results) -> bool:
        if self.run is None or START_LOST in self.run.start:
            return self.snapshot["is_blind"]
        if self.summary.shown.get("blinded"):  # It was unblinded, but the G on the page is not yet.
            return True
        try:  # The monitor's own settings may blind another program's data.
            return is_blind(self.run.start, results.revise(self.config))
        except BiggError:
            return True


@dataclass(frozen=True)
class RunEvent:
    """A fault, an interruption, a note, a cut, a gradient block or a switch."""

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


def _events(
    run: Run, config: Config, summary: Summary, span_s: tuple[float, float]
) -> list[RunEvent]:
    """Return what began within `span_s`, the run's own, in order of time."""
    start_s, end_s = span_s
    dwells = [row for each in run.records for row in each.events("primary") if "position" in row]
    starts_s = [row["start_s"] for row in dwells]
    log = log_rows(run)
    logged = logged_faults(pd.DataFrame(log, columns=LOG_COLUMNS), config.look_s)
    found = list(_faults(logged, summary, end_s))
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


def _faults(logged: Iterable[FaultSpan], summary: Summary, end_s: float) -> Iterator[RunEvent]:
    """The log tells of a fault at once. The analysis then finds its first effect."""
    first_effects_s = {fault.logged_s: fault.from_s for fault in summary.faults}
    for fault in logged:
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
