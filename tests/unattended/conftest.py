import json
import threading
from contextlib import ExitStack, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from bluesky.utils import DuringTask

from bigg import Session, analyze, load_config
from bigg.core.errors import Fault

SHORT = {"schedule.swings": 1, "schedule.dwell": "15min", "twin.noise": 0}


@pytest.fixture
def short():
    """The options of a campaign of nine dwells."""
    return ["--duration=3h", *(f"--set={key}={value}" for key, value in SHORT.items())]


@pytest.fixture
def open_session(tmp_path):
    """Open a session on a noiseless twin with a short schedule."""
    with ExitStack() as stack:

        def open_(settings=(), store=tmp_path / "store", **options):
            config = load_config(settings=SHORT | dict(settings))
            session = Session(
                config, store, seed=1, context_managers=[], during_task=DuringTask(), **options
            )
            stack.enter_context(suppress(Fault))  # A dead instrument cannot be parked.
            return stack.enter_context(session)

        yield open_


@pytest.fixture
def assert_sound():
    """Check that a noiseless campaign is whole, repeats nothing, and gives the true G."""

    def check(run):
        assert run.metadata["status"] == "success"
        dwells = run.dwells
        positions = dwells["position"].to_numpy()
        assert (positions[1:] != positions[:-1]).all()
        assert (dwells["start_s"].to_numpy()[1:] > dwells["end_s"].to_numpy()[:-1]).all()
        for table in (run.ticks, run.bridge, run.environment):
            assert (np.diff(table["time_s"]) > 0).all()
        assert (run.bridge.groupby("swing")["pair"].nunique() == 1).all()
        if run.metadata["mode"] != "cavendish":  # The closing block.
            assert run.bridge["time_s"].max() > dwells["end_s"].max()
        assert analyze(run).to_json()["G"]["value"] == pytest.approx(6.6743e-11, rel=3e-6, abs=0)

    return check


@pytest.fixture
def web():
    """A web server on loopback, which keeps what it is sent. It refuses while `status` says so."""
    seen = SimpleNamespace(alerts=[], beats=[], status=200, refused=0, longest=np.inf)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.beats.append(self.path)
            self.answer(seen.status)

        def do_POST(self):
            alert = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            status = 413 if len(alert["message"]) > seen.longest else seen.status
            if status == 200:
                seen.alerts.append(alert)
            else:
                seen.refused += 1
            self.answer(status)

        def answer(self, status):
            self.send_response(status)
            self.end_headers()

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        seen.place = f"127.0.0.1:{server.server_port}"
        yield seen
        server.shutdown()
