"""The report of a six-day run, and what the monitor's snapshot costs that run.

Usage: pages.py [DURATION].
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from targets import Targets

BIGG = (sys.executable, "-m", "bigg")


def acquire(store: str, duration: str, with_snapshot: str) -> None:
    """Be the child that runs the campaign. Two runs' times differ by more than the snapshot
    takes, so its calls are timed themselves, in whichever thread they happen."""
    from bigg.monitor import Snapshot
    from bigg.plans import g_run
    from bigg.session.session import Session

    spent_s = []

    def timed(method: Any) -> Any:
        def call(*arguments: Any) -> None:
            begun_s = time.thread_time()
            method(*arguments)
            spent_s.append(time.thread_time() - begun_s)

        return call

    for name in ("__call__", "write"):
        setattr(Snapshot, name, timed(getattr(Snapshot, name)))
    if not with_snapshot:
        Snapshot.__call__ = lambda self, name, doc: None
    with Session(store=store, seed=1) as session:
        begun_s = time.process_time()
        session.RE(g_run(session.bench, duration=duration))
        share = sum(spent_s) / (time.process_time() - begun_s)
    print(json.dumps([share, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss]))


def main(duration: str = "6d") -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as scratch:
        store, report = Path(scratch, "store"), Path(scratch, "report.html")
        child = [sys.executable, __file__, "acquire"]
        subprocess.check_output([*child, Path(scratch, "warm"), "7h", ""])  # It may compile.
        _, bare = json.loads(subprocess.check_output([*child, Path(scratch, "bare"), duration, ""]))
        share, memory = json.loads(subprocess.check_output([*child, store, duration, "yes"]))
        targets.check("snapshot: share of the run's processor time, %", 100 * share, high=3)
        targets.check("snapshot: added peak memory, %", 100 * (memory / bare - 1), high=3)
        size = sum(path.stat().st_size for path in (store / "monitor").iterdir())
        targets.check("snapshot: size, kB", size / 1e3, high=50)

        begun_s = time.perf_counter()
        subprocess.check_output([*BIGG, "report", "latest", "--store", store, "--out", report])
        targets.check("report: time, s", time.perf_counter() - begun_s, high=20)
        targets.check("report: size, MB", report.stat().st_size / 1e6, high=5)
    targets.finish()


if __name__ == "__main__":
    acquire(*sys.argv[2:]) if sys.argv[1:2] == ["acquire"] else main(*sys.argv[1:])
