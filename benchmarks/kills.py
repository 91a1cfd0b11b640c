"""SIGKILL at random moments of twin campaigns: the store opens, keeps its dwells, and resumes."""

import argparse
import json
import math
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from targets import Targets

from bigg import load_config, open_store
from bigg.core.streamfile import count_rows
from bigg.core.units import parse_duration_s
from bigg.store import Store

KILLS_IN_A_CAMPAIGN = 5
CONFIG = load_config()


@dataclass
class Tally:
    kills: int = 0
    mid_run: int = 0
    unopened: int = 0
    lost_dwells: int = 0
    out_of_turn: int = 0
    worst_u_a: float = 0.0
    worst_ppm: float = 0.0


def stored_s(store: Path) -> float:
    """Return how much of the campaign has reached the store, without opening it."""
    if any(b" stop {" in each.read_bytes() for each in store.glob("runs/*/journal.txt")):
        return math.inf
    return sum(count_rows(run, "ticks") for run in store.glob("runs/*")) * CONFIG.tick_s


def kill_at(command: list[str], store: Path, moment_s: float, rng: np.random.Generator) -> int:
    """Kill the command near a moment of the campaign, and return the last dwell that it reported.

    A moment before the start falls while it loads, and one after the end while it concludes.
    """
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=said)
        if moment_s < 0:
            time.sleep(rng.uniform(0, 5))
        while process.poll() is None and stored_s(store) < moment_s:
            time.sleep(0.02)
        time.sleep(rng.uniform(0, 0.05))
        process.kill()
        process.wait()
        said.seek(0)
        return max(map(int, re.findall(r"dwell (\d+), \w+ is done", said.read())), default=0)


def campaign(seed: int, kills: int, duration_s: float, store: Path, tally: Tally) -> None:
    rng, noise = np.random.default_rng(seed), seed % 2
    bigg = [sys.executable, "-m", "bigg"]
    begin = ["run", f"--duration={duration_s}", f"--seed={seed}", f"--set=twin.noise={noise}"]

    def command() -> list[str]:
        return [
            *bigg,
            *(["resume"] if Store(store).runs() else begin),
            f"--store={store}",
            "--json",
        ]

    for moment_s in np.sort(rng.uniform(-0.1, 1.05, kills)) * duration_s:
        reported = kill_at(command(), store, moment_s, rng)
        tally.kills += 1
        try:
            runs = Store(store).runs()
            held = sum(len(open_store(store)[uid].table()) for run in runs for uid in run.uids)
        except Exception as error:
            print(f"The store does not open: {error!r}")
            tally.unopened += 1
            continue
        tally.mid_run += any(run.status == "interrupted" for run in runs)
        tally.lost_dwells += max(reported - held, 0)

    result = json.loads(subprocess.run(command(), check=True, capture_output=True).stdout)
    run = Store(store).load("latest")
    positions = run.dwells["position"].to_numpy()
    tally.out_of_turn += int((positions[1:] == positions[:-1]).sum())
    error, u_a = result["G"]["value"] - CONFIG.twin.G, result["G"]["u_a"]
    error_ppm = error / CONFIG.twin.G * 1e6
    if noise:
        tally.worst_u_a = max(tally.worst_u_a, abs(error) / u_a)
    else:
        tally.worst_ppm = max(tally.worst_ppm, abs(error_ppm))
    print(
        f"seed {seed}, noise {noise}: {len(run.metadata['uids'])} runs, {len(positions)} dwells, "
        f"G off by {error_ppm:+.2f} ppm, u_a {u_a / CONFIG.twin.G * 1e6:.2f} ppm",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--duration", type=parse_duration_s, default="1d")
    arguments, tally = parser.parse_args(), Tally()
    for seed, done in enumerate(range(0, arguments.kills, KILLS_IN_A_CAMPAIGN)):
        with tempfile.TemporaryDirectory() as store:
            kills = min(KILLS_IN_A_CAMPAIGN, arguments.kills - done)
            campaign(seed, kills, arguments.duration, Path(store), tally)
    print(f"{tally.kills} kills, of which {tally.mid_run} left an interrupted run")
    figures = [
        ("stores that did not open", tally.unopened, 0),
        ("dwells reported done, and lost", tally.lost_dwells, 0),
        ("dwells out of turn", tally.out_of_turn, 0),
        ("worst error of G with noise, in u_a", tally.worst_u_a, 4),
        ("worst error of G without noise, in ppm", tally.worst_ppm, 3),
    ]
    targets = Targets()
    for name, figure, most in figures:
        targets.check(name, figure, high=most)
    targets.finish()


if __name__ == "__main__":
    main()
