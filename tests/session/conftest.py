import os
import sys
from pathlib import Path

import pytest
from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg import Session, load_config
from bigg.plans import g_run
from bigg.unattended.resume import resume_run, twin_start_s

SHORT = ["schedule.swings=2", "schedule.dwell=15min"]


@pytest.fixture(scope="session")
def open_session():
    def open_session(store, *settings, **options):
        config = load_config(settings=[*SHORT, *settings])
        options |= {"context_managers": [], "during_task": DuringTask()}
        return Session(config, store, seed=5, **options)

    return open_session


@pytest.fixture(scope="session")
def store(tmp_path_factory, open_session):
    """Scan 1 is a whole campaign. Scans 2 and 3 are a chain, stopped after its fourth dwell."""
    root = tmp_path_factory.mktemp("store")
    with open_session(root) as session:
        session.RE(g_run(session.bench, duration="3h"))
    with open_session(root) as session:

        def pause(message):
            if (
                message.command == "checkpoint"
                and "dwell 4" in session.bench.recorder.activity.get()
            ):
                session.RE.msg_hook = None
                session.RE._deferred_pause_requested = True

        session.RE.msg_hook = pause
        with pytest.raises(RunEngineInterrupted):
            session.RE(g_run(session.bench, "servo", "3.5h"))
        session.RE.abort()
        stored = session.store.load(2)
    with open_session(root, start_s=twin_start_s(stored)) as session:
        session.RE(resume_run(session.bench, stored))
        assert len(session.store.find(2).records) == 2
        return session.store


@pytest.fixture
def environment(tmp_path):
    """For a process of a user who has no display and no settings of their own."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("BIGG_", "QSERVER_"))
    }
    return kept | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "BIGG_ENVELOPES": str(tmp_path / "envelopes"),
        "MPLBACKEND": "agg",
    }
