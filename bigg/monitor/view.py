"""One run as the monitor sees it: its snapshot, what it stored, and its result so far."""

from contextlib import suppress
from typing import Any

from bigg.analysis.budget.blinding import is_blind
from bigg.core.config import Config
from bigg.core.errors import BiggError, InputError
from bigg.core.methods import MODES
from bigg.monitor.events import events
from bigg.monitor.history import History, UnknownRun
from bigg.monitor.results import Results, Summary
from bigg.monitor.snapshot import REPLAY, played_until_s
from bigg.monitor.snapshot_files import Snapshots, snapshot_of_stored
from bigg.store.runs import START_LOST, Run
from bigg.store.tables import recorded_config
from bigg.store.timeline import span_of, start_utc_s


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
        self.events = events(run, self.config, self.summary, self.span_s) if run else []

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
