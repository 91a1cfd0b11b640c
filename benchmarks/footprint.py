"""Time, memory and disk of a six-day twin campaign, and of acquiring for 60 days."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from targets import Targets

ACQUIRE = """
import sys
from bigg import Session
from bigg.plans import g_run
with Session(store=sys.argv[1], seed=1) as session:
    session.RE(g_run(session.bench, duration=sys.argv[2]))
"""


def measure(*arguments: str) -> tuple[float, float]:
    """Return the seconds that Python takes, and the peak MB of it and its children together."""
    started_s, peak = time.perf_counter(), 0
    quiet = subprocess.DEVNULL
    process = psutil.Popen([sys.executable, *arguments], stdout=quiet, stderr=quiet)
    while True:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        with suppress(psutil.TimeoutExpired):
            if process.wait(0.05):
                sys.exit(f"Failed: {arguments}")
            return time.perf_counter() - started_s, peak / 1e6


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as warm:  # Fills numba's cache.
        measure("-m", "bigg", "run", "--duration", "7h", "--store", warm)
    with tempfile.TemporaryDirectory() as store:
        run_s, run_MB = measure("-m", "bigg", "run", "--seed", "1", "--store", store)
        stored = sum(path.stat().st_size for path in Path(store).rglob("*"))
        analyze_s, _ = measure("-m", "bigg", "analyze", "latest", "--store", store)
    targets.check("bigg run, six days, s", run_s, high=30)
    targets.check("  memory, MB", run_MB, high=1000)
    targets.check("  stored, MB", stored / 1e6, high=500)
    targets.check("bigg analyze, s", analyze_s, high=10)
    help_s = sorted(measure("-m", "bigg", "--help")[0] for _ in range(5))[2]
    targets.check("bigg --help, median of 5, s", help_s, high=0.5)

    found = {}
    for days in (6, 60):
        with tempfile.TemporaryDirectory() as store:
            found[days] = seconds, memory_MB = measure("-c", ACQUIRE, store, f"{days}d")
        targets.check(f"acquiring {days} days, s", seconds)
        targets.check("  memory, MB", memory_MB)
    targets.check("60 days over 6, time", found[60][0] / found[6][0], high=11)
    targets.check("60 days over 6, memory", found[60][1] / found[6][1], high=1.2)
    targets.finish()


if __name__ == "__main__":
    main()
