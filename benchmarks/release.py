"""Six days on the twin, side by side with the release of format 1, which git provides.

The two take turns, so that a busy computer slows both. CPU times count all of their processes.
"""

import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from targets import Targets

RELEASE = "0bf6a3a"
ROOT = Path(__file__).parents[1]
ROUNDS = 11

# The first run takes the imports and the compiling out of the second.
ACQUIRE = """
import tempfile, time, psutil
from bigg import Session
from bigg.plans import g_run

def clocks():
    children = psutil.Process().children(recursive=True)
    return time.perf_counter(), time.process_time() + sum(sum(x.cpu_times()[:2]) for x in children)

for duration in ("7h", "6d"):
    with tempfile.TemporaryDirectory() as store:
        before = clocks()
        with Session(store=store, seed=1) as session:
            session.RE(g_run(session.bench, duration=duration))
        after = clocks()
print(after[0] - before[0], after[1] - before[1])
"""


def python(tree: Path, *arguments: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPATH": str(tree), "BIGG_STORE": ""}
        command = [sys.executable, *arguments]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def acquiring(tree: Path) -> tuple[float, ...]:
    return tuple(map(float, python(tree, "-c", ACQUIRE).split()))


def whole_command(tree: Path) -> tuple[float, ...]:
    started_s, cpu_s = time.perf_counter(), sum(os.times()[2:4])
    python(tree, "-m", "bigg", "run", "--seed", "1")
    return time.perf_counter() - started_s, sum(os.times()[2:4]) - cpu_s


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as old:
        packed = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", old], input=packed, check=True)
        compileall.compile_dir(old, quiet=2)  # As `make bench` has done for ours.
        for name, work, most in (("acquiring", acquiring, 0.65), ("bigg run", whole_command, 0.9)):
            rounds = [(work(ROOT), work(Path(old))) for _ in range(ROUNDS)]
            for index, clock in enumerate(("time", "CPU time")):
                ours_s, theirs_s = ([each[side][index] for each in rounds] for side in (0, 1))
                ratio = statistics.median(a / b for a, b in zip(ours_s, theirs_s, strict=True))
                targets.check(f"{name}, {clock}, s", statistics.median(ours_s))
                targets.check("  the release", statistics.median(theirs_s))
                targets.check("  ratio", ratio, high=most)
    targets.finish()


if __name__ == "__main__":
    main()
