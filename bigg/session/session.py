"""A bench, a RunEngine and a store, wired together."""

import os
from typing import Any, Self

from bigg.analysis.budget.blinding import seal
from bigg.core.config import Config
from bigg.core.config.rules import check_bench
from bigg.core.errors import InputError
from bigg.core.footprint import stored_bytes
from bigg.monitor import snapshot
from bigg.session.alerts import Herald, Messenger
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine, guarded
from bigg.store import Store


class Session:
    """Runs plans on `bench` with `RE`, into `store`. Closing it parks the bench.

        with Session(config, "bigg-data") as session:
            session.RE(g_run(session.bench, duration="1d"))

    `seed` (default: a new one) and `start_s`, when the simulation begins, matter only to the twin.
    Further options go to the RunEngine.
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
        messenger = Messenger(config.alerts)
        self.store = Store(store)
        self.writer = self.store.writer(real_time=config.bench != "twin")
        self.config = config
        self.bench = open_bench(config, self.store.streams_root, seed=seed, start_s=start_s)
        self.bench.recorder.journal_problem = lambda: self.writer.problem
        self.RE = Engine(
            self.bench,
            scan_id_source=lambda md: self.store.next_scan_id(),
            md_normalizer=self._admit,
            **engine_options,
        )
        self.RE.subscribe(self.writer)  # First, so that nothing is told before it is stored.
        snapshot.attach(self)
        if config.alerts.is_set:
            self.RE.subscribe(guarded(Herald(self.bench, messenger)))
            self.bench.cleanup.callback(messenger.close)  # However the bench comes to close.

    def _admit(self, md: dict[str, Any]) -> dict[str, Any]:
        """Check the disk before a campaign starts, and seal a new blind one."""
        if "resumes" in md and self.store.find(md["resumes"]).uids[-1] != md["resumes"]:
            raise InputError(
                f"Run {md['campaign'][:8]} has been resumed by someone else; see `bigg runs`."
            )
        if self.config.alerts.is_set:
            md = {**md, "is_alerting": True}
        if "duration_s" in md:
            left_s = md["duration_s"] - self.bench.recorder.time_s()
            self.store.check_space(stored_bytes(self.config, max(left_s, 0)))
        if self.config.blinding.enabled and "resumes" not in md:
            return {**md, "config": seal(self.config, self.store.location).recorded()}
        return md

    def close(self) -> None:
        self.bench.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
