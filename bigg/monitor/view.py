"""One run as the monitor sees it: its snapshot, what it stored, and its result so far."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bigg.analysis.budget.blinding import is_blind
from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import MODES
from bigg.monitor.events import RunEvent, events
from bigg.monitor.history import History
from bigg.monitor.results import Results, Summary
from bigg.monitor.snapshot import REPLAY
from bigg.monitor.snapshot_files import Snapshots, snapshot_of_stored
from bigg.store.runs import START_LOST, Run
from bigg.store.tables import recorded_config
from bigg.store.timeline import span_of, start_utc_s


@dataclass(frozen=True)
class View:
    name: str
    snapshot: dict[str, Any]
    run: Run | None
    """None if the store cannot tell of it, as when its server is down."""
    results: Results

    @classmethod
    def of(
        cls, wanted: str, snapshots: Snapshots, history: History, results: Results
    ) -> "View | None":
        """Return the run of any name, or by default the one that matters most, if there is any.

        Raises `InputError` for a name that means no run, or several.
        """
        name = wanted or next(iter(snapshots), "")
        if name in snapshots:
            try:
                run = history.find(snapshots[name]["uid"])
            except InputError:
                run = None
            return cls(name, snapshots[name], run, results)
        if not wanted and not (name := next((x.uid for x in history.runs()[::-1]), "")):
            return None
        run = history.find(name.removeprefix(REPLAY))  # A replay that is over shows its run.
        snapshot = snapshots.get(run.uid) or snapshot_of_stored(run, history.store.streams_root)
        return cls(run.uid, snapshot, run, results)

    @cached_property
    def config(self) -> Config:
        try:
            return recorded_config(self.run) if self.run else Config()
        except InputError:  # The result's remark says why.
            return Config()

    @property
    def until_s(self) -> float:
        """How far a replay has come."""
        is_playing = self.snapshot["is_replay"] and self.snapshot["status"] == "running"
        return self.snapshot["told_s"] if is_playing else math.inf

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From its first data to its last."""
        told_s = max(self.snapshot["told_s"], self.snapshot["tick"].get("time_s") or 0.0)
        first_s, last_s = span_of(self.run.records) if self.run else (0.0, told_s)
        # Another program's times need not start near 0.
        first_s = first_s if self.snapshot["plan_name"] == "import" else 0.0
        return first_s, min(max(last_s, told_s), self.until_s)

    @cached_property
    def start_utc_s(self) -> float | None:
        """The clock time of the campaign's time 0; None for data without a date."""
        return start_utc_s(self.run) if self.run else None

    @cached_property
    def _latest(self) -> tuple[Summary, bool]:
        if self.run is None:
            return Summary({"remark": "No result: the store does not list this run."}), False
        return self.results.latest(self.run, self.until_s)

    @property
    def summary(self) -> Summary:
        return self._latest[0]

    @property
    def is_updating(self) -> bool:
        return self._latest[1]

    @cached_property
    def is_blind(self) -> bool:
        if self.run is None or START_LOST in self.run.start:
            return self.snapshot["is_blind"]
        if self.summary.shown.get("blinded"):  # It was unblinded, but the G on the page is not yet.
            return True
        try:  # The monitor's own settings may blind another program's data.
            return is_blind(self.run.start, self.results.revise(self.config))
        except BiggError:
            return True

    @property
    def has_free_dwells(self) -> bool:
        methods = MODES.get(self.snapshot["mode"], ())
        return not methods or not all(method.is_locked for method in methods)

    @cached_property
    def events(self) -> list[RunEvent]:
        return events(self.run, self.config, self.summary, self.span_s) if self.run else []
