"""The report and the monitor on a six-day run, and what the snapshot costs that run.

Usage: pages.py [DURATION].
"""

import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import Any

from playwright.sync_api import sync_playwright
from targets import Targets

BIGG = (sys.executable, "-m", "bigg")
# What the page does every two seconds, and the layout that follows.
REFRESH = """async () => {
    const begun = performance.now();
    show(await (await fetch("status.json")).json());
    document.body.getBoundingClientRect();
    return (performance.now() - begun) / 1000;
}"""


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


def refreshes_s(store: Path) -> list[float]:
    """Time refreshes in Chromium, while the monitor analyses the run again and again."""
    command = [*BIGG, "monitor", "--store", store, "--port", "0", "--json"]
    (file,) = (store / "monitor").iterdir()
    state, times_s = json.loads(file.read_text()), []
    with subprocess.Popen(command, stdout=subprocess.PIPE) as monitor, sync_playwright() as driver:
        try:
            url = json.loads(b"".join(monitor.stdout.readline() for _ in range(3)))["url"]
            page = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page()
            page.goto(url)
            page.wait_for_selector("#G")
            for n in range(60):
                file.write_text(json.dumps(state | {"told_s": state["told_s"] + n}))
                times_s.append(page.evaluate(REFRESH))
                time.sleep(0.2)
        finally:
            monitor.terminate()
    return times_s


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

        times_s = refreshes_s(store)
        targets.check("monitor: median refresh, s", median(times_s))
        targets.check(f"monitor: slowest of {len(times_s)} refreshes, s", max(times_s), high=0.3)
    targets.finish()


if __name__ == "__main__":
    acquire(*sys.argv[2:]) if sys.argv[1:2] == ["acquire"] else main(*sys.argv[1:])
