"""A recipe of 50 campaigns: its time and memory, and its time again after one cut has changed.

One campaign of six days is acquired, and its tables are imported 50 times under new identities.
"""

import os
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import replace
from pathlib import Path

from targets import Targets

from bigg.store import Store
from bigg.store.transfer.importing import import_run
from bigg.study.simulate import simulate

CAMPAIGNS = 50


def analyze(folder: Path, recipe: str) -> tuple[float, float, float]:
    """Return the command's wall time and CPU time, s, and its peak memory, GB."""
    (folder / "g.toml").write_text(recipe)
    command = [sys.executable, "-m", "bigg", "analyze", "g.toml", "--out", "paper"]
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache"), "BIGG_STORE": "store"}
    start_s, quiet = time.monotonic(), subprocess.DEVNULL
    child = subprocess.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    _, status, used = os.wait4(child.pid, 0)
    assert status == 0
    return time.monotonic() - start_s, used.ru_utime + used.ru_stime, used.ru_maxrss / 1e6


def main() -> None:
    targets = Targets()
    run = simulate(mode="both", duration="6d", seed=1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for _ in range(CAMPAIGNS):
            copy = replace(run, uid=str(uuid.uuid4()), metadata={})
            import_run(Store(folder / "store"), copy, "the twin")
        recipe = "".join(
            f'[[runs]]\nrun = {number + 1}\ngroup = "set {number % 2}"\n'
            for number in range(CAMPAIGNS)
        )
        for title, text, longest_s in (
            ("at first", recipe, 60),
            ("after one cut", f"{recipe}exclude = [7]\n", 5),
        ):
            wall_s, cpu_s, memory_GB = analyze(folder, text)
            targets.check(f"{CAMPAIGNS} campaigns, {title}, s", wall_s, high=longest_s)
            targets.check("  CPU time, s", cpu_s)
            targets.check("  memory, GB", memory_GB, high=2)
    targets.finish()


if __name__ == "__main__":
    main()
