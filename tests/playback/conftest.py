import pytest
from bluesky.utils import RunEngineInterrupted

from bigg.plans import g_run
from bigg.unattended.resume import resume_run, twin_start_s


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
