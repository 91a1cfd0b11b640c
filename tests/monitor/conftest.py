"""A real twin campaign that can be held in mid-run, and its monitor."""

import threading
from contextlib import contextmanager
from unittest import mock

import pytest

from bigg.core.config import load_config
from bigg.monitor import results
from bigg.monitor.server import Monitor
from bigg.plans import g_run
from bigg.session.session import Session
from bigg.store import Store

PATIENCE_S = 180


class HeldCampaign(threading.Thread):
    """Runs until its `dwell`th dwell is stored, and there waits for `finish`."""

    def __init__(self, folder, dwell, settings, **plan):
        super().__init__(daemon=True)
        self.store, self._plan, self._dwells_left = Store(folder), plan, dwell
        self._config = load_config(
            settings=["schedule.swings=2", "schedule.dwell=15min", *settings]
        )
        self._held, self._released = threading.Event(), threading.Event()
        self.start()
        assert self._held.wait(PATIENCE_S)

    def run(self):
        with Session(self._config, self.store.root, seed=1, context_managers=[]) as session:
            session.RE.subscribe(self._count, "event")
            session.RE(g_run(session.bench, **self._plan))

    def _count(self, name, doc):
        self._dwells_left -= "position" in doc["data"]
        if not self._dwells_left:
            self._held.set()
            self._released.wait()

    def finish(self):
        self._released.set()
        self.join(PATIENCE_S)


@pytest.fixture(scope="module")
def held_campaign(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIGG_ENVELOPES", str(tmp_path_factory.mktemp("envelopes")))
        yield lambda *args, **plan: HeldCampaign(tmp_path_factory.mktemp("store"), *args, **plan)


@pytest.fixture(scope="session")
def serving():
    @contextmanager
    def serve(store):
        # Nothing else needs the computer, so one analysis may follow another at once.
        with mock.patch.multiple(results, REST=0, LIVE_REST=0), Monitor(store) as monitor:
            threading.Thread(target=monitor.serve_forever, args=(0.05,), daemon=True).start()
            yield monitor
            monitor.shutdown()

    return serve
