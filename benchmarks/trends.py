"""`bigg trends`: false alarms and planted steps among 30 runs, and its time for 200 cached runs.

The rows are synthetic. Each states an uncertainty that it would have found from a few dwells.
For the time, one short campaign is imported 200 times under new identities.
"""

import os
import subprocess
import sys
import tempfile
import uuid
from dataclasses import replace

import numpy as np
from targets import Targets

from bigg import load_config
from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.trends.changes import changes_of
from bigg.analysis.trends.row import KINDS, Row
from bigg.store import Store
from bigg.store.transfer.importing import import_run
from bigg.study.simulate import simulate

RUNS, SERIES, STORED = 30, 400, 200
NAMES = (*KINDS, "disc_K", "carousel_K", "room_K", "pressure_Pa")
U = 1e-4


def series(rng: np.random.Generator, dof: int, name: str = "", first: int = RUNS) -> list[Row]:
    """Return the rows, in which `name` is higher by 5 u from the run `first` on."""
    rows = []
    for number, day in enumerate(rng.uniform(3, 10, RUNS).cumsum()):
        values = 1 + U * rng.normal(size=len(NAMES))
        values += [5 * U * (key == name and number >= first) for key in NAMES]
        stated = U * np.sqrt(rng.chisquare(dof, len(NAMES)) / dof)
        figures = dict(zip(NAMES, map(Estimate, values, stated), strict=True))
        rows.append(Row(str(number), 1.8e9 + day * 86400, "servo", "hardware", figures))
    return rows


def named(rng: np.random.Generator, dof: int, firsts: range) -> float:
    """Return the share of steps that are named at their own run, %."""
    count = 0
    for _ in range(SERIES):
        name, first = rng.choice(["period", "k13"]), rng.choice(firsts)
        changes = changes_of(series(rng, dof, name, first))
        count += (name, "step", str(first)) in [(x.figure, x.kind, x.uid) for x in changes]
    return 100 * count / SERIES


def cpu_s(folder: str, *arguments: str) -> float:
    command = [sys.executable, "-m", "bigg", "trends", *arguments]
    environment = os.environ | {"XDG_CACHE_HOME": f"{folder}/cache", "BIGG_STORE": "store"}
    child = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(child.pid, 0)
    assert status == 0
    return used.ru_utime + used.ru_stime


def main() -> None:
    targets, rng = Targets(), np.random.default_rng(26)
    for dof in (100, 5):
        alarms = np.mean([bool(changes_of(series(rng, dof))) for _ in range(SERIES)])
        targets.check(f"u from {dof} dof: series with a false alarm, %", 100 * alarms, high=5)
        targets.check("  steps named, at any run, %", named(rng, dof, range(1, RUNS)), low=90)
        targets.check("  in the latest run alone, %", named(rng, dof, range(RUNS - 1, RUNS)))
    config = load_config(settings={"schedule.swings": 1, "schedule.dwell": "15min"})
    run = simulate(config, mode="servo", duration="2h", seed=1)
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(STORED):
            copy = replace(run, uid=str(uuid.uuid4()), metadata={})
            import_run(Store(f"{folder}/store"), copy, "the twin")
        targets.check(f"{STORED} runs at first, CPU time, s", cpu_s(folder))
        targets.check("  cached", cpu_s(folder), high=3)
        targets.check("  cached, as JSON", cpu_s(folder, "--json"), high=3)
        targets.check("  one cached run", cpu_s(folder, "latest"))
    targets.finish()


if __name__ == "__main__":
    main()
