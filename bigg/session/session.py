"""A bench, a RunEngine and a store, wired together."""

import logging
import os
from contextlib import AbstractContextManager
from typing import Any

from bigg.analysis.budget.blinding import seal
from bigg.analysis.linearity.curve import with_curve_rows
from bigg.core.config import Config
from bigg.core.errors import InputError
from bigg.core.rules import check_bench
from bigg.core.streams import stored_bytes
from bigg.monitor.snapshot import Snapshot, shortened
from bigg.session.alerts import Messenger, RunAlerts
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine, guarded
from bigg.session.preflight import check_calibrations, check_clock
from bigg.store import Store


class Session(AbstractContextManager["Session"]):
    """Runs plans on `bench` with `RE`, into `store`. Closing it parks the bench.

    Parameters
    ----------
    config
        From `load_config`. Default: the twin, with the published settings.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.
    seed
        Of the twin's noise. Default: a new one.
    start_s
        The twin's time at the beginning.
    **engine_options
        For bluesky's RunEngine.

    Examples
    --------
    >>> from bigg.plans import g_run
    >>> with Session(store="trial", seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    ...     list(session.store.load(uid).dwells["position"])
    ['ccw', 'cw', 'ccw']
    """

    def __init__(
        self,
        config: Config | None = None,
        store: str | os.PathLike[str] | None = None,
        *,
        seed: int | None = None,
        start_s: float = 0.0,
        **engine_options: Any,
    ) -> None:
        config = config or Config()
        check_bench(config)
        self._messenger = Messenger(config.alerts)
        self.store = Store(store)
        self.writer = self.store.writer(real_time=config.bench != "twin")
        self._open(config, seed, start_s)
        self.RE = Engine(
            self.bench,
            scan_id_source=lambda md: self.store.next_scan_id(),
            md_normalizer=self._admit,
            **engine_options,
        )
        self.RE.subscribe(self.writer)  # First, so that nothing is told before it is stored.
        self.RE.subscribe(Snapshot(self.store.root, self._live_status))
        if config.alerts.is_set:
            self.RE.subscribe(guarded(lambda name, doc: self._alerts(name, doc)))

    def reopen(self, config: Config) -> None:
        """Park the bench, and open it with other settings. `bench` is then a new object."""
        start_s = self.bench.clock.now()  # The twin's time goes on.
        self.bench.close()
        self._messenger = Messenger(config.alerts)
        self._open(config, self.bench.seed, start_s)
        self.RE.bench = self.bench

    def _open(self, config: Config, seed: int | None, start_s: float) -> None:
        self.bench = open_bench(config, self.store.streams_root, seed=seed, start_s=start_s)
        self.config = config
        self.bench.recorder.journal_problem = lambda: self.writer.problem
        self.bench.recorder.torques = self._torques
        self.bench.cleanup.callback(self._messenger.close)  # However the bench comes to close.
        self._alerts = RunAlerts(self.bench, self._messenger, self.store.location)

    def _torques(self) -> Any:
        from bigg.analysis.torque_meter import measure_torques  # Few plans need the analysis.
        from bigg.recipes.campaigns import campaigns_of

        (campaign,) = campaigns_of(self.bench.recorder.run.get(), store=self.store)
        return measure_torques(campaign)

    def _live_status(self) -> dict[str, Any]:
        """Return what the monitor shows and no document tells."""
        problems = (self.bench.recorder.problem(), self.writer.catalog_problem)
        outages = dict(self.bench.faults.outages)  # A copy, since the bench's thread changes it.
        return {
            "outages": {source: shortened(fault) for source, fault in outages.items()},
            "phase": self.bench.recorder.activity.get(),
            "is_suspended": self.bench.guard.is_recovering,
            "is_paused": self.RE.state == "paused",
            "problems": [shortened(problem) for problem in problems if problem],
        }

    def _admit(self, md: dict[str, Any]) -> dict[str, Any]:
        """Check the disk before a campaign starts, and seal a new blind one."""
        settings = self.bench.config  # With those that the plan was given.
        if "resumes" in md and self.store.find(md["resumes"]).uids[-1] != md["resumes"]:
            raise InputError(
                f"Run {md['campaign'][:8]} has been resumed by someone else; see `bigg runs`."
            )
        if md.get("plan_name") == "g_run" and "resumes" not in md:
            check_clock(settings, md["mode"])
        if settings.alerts.is_set:
            md = {**md, "is_alerting": True}
        if "duration_s" in md:
            left_s = md["duration_s"] - self.bench.recorder.time_s()
            self.store.check_space(stored_bytes(settings, max(left_s, 0)))
        config = with_curve_rows(settings)
        if "config" in md and "resumes" not in md:
            uses, warnings = check_calibrations(settings, self.store, md.get("duration_s", 0.0))
            md = {**md, "calibrations": uses} if uses else md
            md = {**md, "config": config.recorded()}
            for warning in warnings:
                logging.getLogger(__name__).warning(warning)
        if settings.blinding.enabled and "resumes" not in md:
            earlier = (run.start for run in self.store.runs())
            return {**md, "config": seal(config, self.store.location, earlier).recorded()}
        return md

    def close(self) -> None:
        """Park the bench, and let go of its instruments."""
        self.bench.close()

    def __exit__(self, *exception: object) -> None:
        self.close()
