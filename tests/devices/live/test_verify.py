import os
import signal
from contextlib import suppress

import numpy as np
from bluesky.utils import DuringTask

from bigg import Session, verify
from bigg.core.errors import Fault
from bigg.plans import procedure, recapture
from bigg.plans.support.messages import act


def test_the_live_loops_record_is_verified_across_a_restart_of_its_process(serve, brisk, tmp_path):
    config = serve(*brisk, "twin.initial_swing=1e-6", join=False).config
    with Session(config, tmp_path, context_managers=[], during_task=DuringTask()) as session:
        bench = session.bench

        def body(bench):
            yield from recapture(bench)
            yield from act(bench.phase)  # Ten ticks.
            os.kill(bench.runner.pid, signal.SIGKILL)
            with suppress(Fault):
                bench.runner.state()
            yield from act(bench.guard.state, "recovered")
            yield from recapture(bench)
            yield from act(bench.phase)  # Ten ticks.

        session.RE(procedure(body)(bench))
    found, run = verify(1, tmp_path), session.store.load(1)
    assert found, found
    assert found.confirmed + found.unverifiable == len(run.ticks) > 50
    assert found.unverifiable < 3
    assert run.ticks["dac1_V"].nunique() > 10

    ticks = np.load(session.store.streams_root / run.uid / "ticks.npy", mmap_mode="r+")
    ticks["dac1_V"][-5] += 1e-3
    ticks.flush()
    assert verify(1, tmp_path).wrong == 1
