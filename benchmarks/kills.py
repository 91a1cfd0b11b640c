"""SIGKILL at random moments of campaigns, switched campaigns and programmes on the twin.

Each command is killed and resumed until it ends by itself. After every kill, the store must hold
all that was reported done, and all that it held before. The commands are forked from this process
once it has loaded everything, so that the kills fall in the work and not in Python's imports.
"""

import argparse
import json
import os
import re
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from targets import Targets

import bigg.cli
import bigg.commands.run  # noqa: F401 (loaded before the fork)
from bigg import analyze, load_config, open_store
from bigg.analysis.figures.torques import differences_figure
from bigg.store import Store
from bigg.study.simulate import simulate

TRUE_G = load_config().twin.G
# A run reports every dwell that takes over a twentieth of it.
SHORT = ["schedule.swings=1", "schedule.dwell=20min"]
PROGRAMME = """
[[steps]]
plan = "g_run"
duration = "3h"
set = { "actuator.bias" = 28 }

[[steps]]
plan = "noise_spectrum"
duration = "2h"

[[steps]]
plan = "g_run"
mode = "cavendish"
duration = "3h"
"""
KINDS = {
    "campaign": ["--duration=6h"],
    "switched campaign": ["--duration=7h", "--vary=actuator.bias=26,32"],
    "programme": ["--program=programme.toml"],
}


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    pulls: list[float] = field(default_factory=list)
    errors_ppm: list[float] = field(default_factory=list)


def be_bigg(arguments: list[str], folder: Path) -> None:
    os.chdir(folder)
    for number, name in ((1, "out"), (2, "said")):
        os.dup2(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), number)
    sys.argv = ["bigg", *arguments, "--store=store", "--json"]
    bigg.cli.main()


def run_for(arguments: list[str], folder: Path, longest_s: float | None) -> int | None:
    """Return the command's exit status, or None if it had to be killed."""
    process = get_context("fork").Process(target=be_bigg, args=(arguments, folder))
    process.start()
    process.join(longest_s)
    process.kill()
    process.join()
    return None if process.exitcode == -9 else process.exitcode


def held(store: Store) -> dict[str, Any]:
    """Return the dwells of each run, or whatever other rows it has."""
    runs = {run.uid[:8]: store.load(run) for run in store.runs()}
    return {uid: run.tables.get("primary", run.dwells) for uid, run in runs.items()}


def losses(said: str, store: Store, now: dict[str, Any], before: dict[str, Any]) -> Counter[str]:
    """Compare the store with what the killed command said, and with what it held before."""
    lost: Counter[str] = Counter()
    for uid, lines in re.findall(r"^Run (\w+) (?:has|is)(.*?)(?=^Run |\Z)", said, re.M | re.S):
        dwells = [int(each) for each in re.findall(r"dwell (\d+), \w+ is done", lines)]
        lost["dwells reported done"] += len(dwells)
        lost["runs lost"] += uid not in now
        lost["dwells lost"] += sum(each > len(now.get(uid, ())) for each in dwells)
    step = max(map(int, re.findall(r"^Step (\d+) of", said, re.M)), default=1)
    lost["steps lost"] += max(step - 1 - sum(x.status == "success" for x in store.runs()), 0)
    for uid, rows in before.items():
        lost["runs changed"] += len(rows) and not (
            uid in now and now[uid][: len(rows)].equals(rows)
        )
    return lost


def begin(kind: str, seed: int, folder: Path) -> list[str]:
    (folder / "programme.toml").write_text(PROGRAMME)
    settings = [*SHORT, f"twin.noise={seed % 2}"]
    return ["run", *KINDS[kind], f"--seed={seed}", *(f"--set={each}" for each in settings)]


def kill_and_resume(kind: str, seed: int, whole_s: float, folder: Path, tally: Tally) -> None:
    rng, store, before = np.random.default_rng(seed), Store(folder / "store"), {}
    first, counts = begin(kind, seed, folder), tally.counts
    while True:
        # Most lives are short, and a few are long enough to end.
        life_s = whole_s * rng.exponential(0.25)
        status = run_for(["resume"] if before else first, folder, life_s)
        if status is not None:
            break
        said, now = (folder / "said").read_text(), held(store)
        counts.update(losses(said, store, now, before))
        counts.update(["kills", f"kills of a {kind}"])
        counts["kills within a run"] += any(x.status == "interrupted" for x in store.runs())
        before = now

    if status:
        counts["commands that failed"] += 1
        print(f"{kind}, seed {seed}:", (folder / "said").read_text()[-500:], flush=True)
        return
    runs = store.runs()
    counts["steps run twice or never"] += len(runs) != (3 if kind == "programme" else 1)
    counts["steps run twice or never"] += sum(run.status != "success" for run in runs)
    counts["damaged runs"] += "damaged" in json.dumps(json.loads((folder / "out").read_text()))
    for run in (store.load(each) for each in runs if each.is_campaign):
        positions = run.dwells["position"].to_numpy()
        counts["dwells out of turn"] += int((positions[1:] == positions[:-1]).sum())
        G = analyze(run).G
        assert G
        if seed % 2:
            tally.pulls.append((G.value - TRUE_G) / G.u_a)
        else:
            tally.errors_ppm.append(1e6 * (G.value / TRUE_G - 1))


def check_catalog(folder: Path, tally: Tally) -> None:
    """Compare what databroker shows with what the journals hold."""
    store, db = Store(folder / "store"), open_store(folder / "store")
    in_journals = held(store)
    for run in store.runs():
        is_same = sum(len(db[uid].table()) for uid in run.uids) == len(in_journals[run.uid[:8]])
        tally.counts["runs that databroker shows otherwise"] += not is_same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=1000)
    kills, tally, whole_s = parser.parse_args().kills, Tally(), {}
    differences_figure(analyze(simulate(load_config(settings=SHORT), duration="3h")))
    with tempfile.TemporaryDirectory() as root:
        for kind in KINDS:
            (folder := Path(root, kind)).mkdir()
            started_s = time.monotonic()
            assert run_for(begin(kind, 0, folder), folder, None) == 0
            whole_s[kind] = time.monotonic() - started_s
        seed = 0
        while tally.counts["kills"] < kills:
            (folder := Path(root, str(seed))).mkdir()
            kind = min(KINDS, key=lambda each: tally.counts[f"kills of a {each}"])
            kill_and_resume(kind, seed, whole_s[kind], folder, tally)
            seed += 1
        for number in range(0, seed, 10):  # Last, since a process with Tiled's threads cannot fork.
            check_catalog(Path(root, str(number)), tally)

    targets = Targets()
    targets.check("commands carried to their end", seed)
    for name, count in sorted(tally.counts.items()):
        is_harm = not name.startswith("kills") and name != "dwells reported done"
        targets.check(name, count, high=0 if is_harm else np.inf)
    targets.check("worst error of G without noise, ppm", np.abs(tally.errors_ppm).max(), high=3)
    targets.check("error of G with noise, in u_a: rms", np.sqrt(np.mean(np.square(tally.pulls))))
    targets.check("  the worst", np.abs(tally.pulls).max(), high=4)
    targets.finish()


if __name__ == "__main__":
    main()
