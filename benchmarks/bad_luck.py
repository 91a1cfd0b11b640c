"""Any balance, and any bad luck: one seed draws everything, and four rules must hold.

Each seed commissions a balance from a rough guess and measures G on it, through whatever faults,
kills and power cuts it has drawn. No interlock may be breached, nor anything lost that was reported
done; the campaign must end once the faults have; G must be right within 5u, or doubted; and the
same seed must give the same tables.

To summarise earlier invocations and play nothing, give `--seeds 0 --bugs --rows FILE...`.
"""

import argparse
import itertools
import json
import signal
import sys
import tempfile
from collections import Counter
from dataclasses import asdict
from multiprocessing import get_context
from pathlib import Path

import pandas as pd
from luck.bugs import BUGS
from luck.draw import Draw
from luck.trial import RULES, Row, trial
from targets import Targets

REPEAT_EVERY = 15  # Playing a seed twice doubles its cost.
SEEDS_A_PROCESS = 40  # Each RunEngine leaves a thread behind.
SEEDS_A_BUG = 40
LONG_DIFFERENCES = 50


def play(seed: int) -> Row:
    return trial(seed, is_repeated=seed % REPEAT_EVERY == 0)


def rows_of(seeds: range, workers: int, files: list[Path]) -> list[Row]:
    """Return the rows in `files`, and those of further `seeds`, which go to the first file."""
    lines = [line for file in files if file.exists() for line in file.read_text().splitlines()]
    rows = {row.seed: row for row in (Row(**json.loads(line)) for line in lines)}
    for row in rows.values():
        tell(row)
    if left := [seed for seed in seeds if seed not in rows]:
        with get_context("spawn").Pool(workers, maxtasksperchild=SEEDS_A_PROCESS) as pool:
            for row in pool.imap_unordered(play, left):
                rows[row.seed] = row
                if files:
                    with files[0].open("a") as opened:
                        print(json.dumps(asdict(row)), file=opened)
                tell(row)
    return list(rows.values())


def tell(row: Row) -> None:
    problems = [f"breaks the rule {rule!r}: {how}" for rule, how in row.broken.items()]
    if problems or row.stopped:
        print(f"Seed {row.seed} {'; '.join(problems) or f'gives no G: {row.stopped}'}")
        print(f"  python benchmarks/bad_luck.py --seed {row.seed}", flush=True)


def seeds_to_catch(bug: str, first: int) -> float:
    """Count only seeds with bad luck, since most of the bugs need some to show."""
    rule, plant = BUGS[bug]
    unlucky = (seed for seed in itertools.count(first) if Draw(seed).is_unlucky)
    with plant():
        for count, seed in enumerate(itertools.islice(unlucky, SEEDS_A_BUG), 1):
            if rule in trial(seed, is_repeated=rule == "unrepeatable").broken:
                return count
    return float("inf")


def report(rows: pd.DataFrame, targets: Targets) -> None:
    targets.check("seeds", len(rows), low=300)
    for name in ("is_repeated", "is_programme", "faults", "kills", "power_cuts", "dwells_reported"):
        targets.check(f"  {name.removeprefix('is_').replace('_', ' ')}", rows[name].sum())
    targets.check("  CPU time of one, s", rows["cpu_s"].mean())
    for rule in RULES:
        targets.check(
            f"seeds that break the rule {rule!r}", sum(rule in x for x in rows["broken"]), high=0
        )
    has_G = rows["error"].notna()
    rows = rows.assign(pull=(rows["error"] / rows["u"]).abs())
    targets.check("get from the guess to a G, %", 100 * has_G.mean(), low=95)
    targets.check("  worst error with no doubt, in u", rows["pull"][~rows["is_doubted"]].max())
    for title, is_unlucky in (("with bad luck", True), ("without", False)):
        own = rows[has_G & (rows["is_unlucky"] == is_unlucky)]
        doubted, covered = ((), ()) if is_unlucky else ((0, 5), (92, 98))
        targets.check(f"results {title}", len(own))
        targets.check("  doubted, %", 100 * own["is_doubted"].mean(), *doubted)
        print("   ", dict(Counter(code for codes in own["doubts"] for code in set(codes))))
        targets.check("  within 2u, %", 100 * (own["pull"] <= 2).mean(), *covered)
    long = rows[rows["differences"] >= LONG_DIFFERENCES]
    ratio = long["forecast"] / long["u_a"]
    targets.check(f"campaigns of at least {LONG_DIFFERENCES} differences", len(long))
    targets.check("  forecast over u_a, median", ratio.median())
    targets.check("  forecast within 25 % of u_a, %", 100 * ratio.between(0.75, 1.25).mean(), 90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, help="play this one aloud, twice, and keep its store")
    parser.add_argument("--first", type=int, default=1000)
    parser.add_argument("--seeds", type=int, default=300)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument(
        "--rows",
        type=Path,
        nargs="+",
        default=[],
        help="files of rows, which all count and are not played again; new rows go to the first",
    )
    parser.add_argument("--bugs", nargs="*", choices=BUGS, default=BUGS, help="those to plant")
    options, targets = parser.parse_args(), Targets()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Terminated."))  # Which ends the workers.
    if options.seed is not None:
        folder = Path(tempfile.mkdtemp(prefix=f"seed-{options.seed}-"))
        row = trial(options.seed, is_repeated=True, folder=folder)
        print(json.dumps(asdict(row), indent=2), f"Its files are in {folder}.", sep="\n")
        sys.exit(bool(row.broken))
    seeds = range(options.first, options.first + options.seeds)
    rows = rows_of(seeds, options.workers, options.rows)
    report(pd.DataFrame(asdict(row) | {"is_doubted": row.is_doubted} for row in rows), targets)
    for bug in options.bugs:
        count = seeds_to_catch(bug, options.first)
        targets.check(f"seeds until the bug {bug!r} is caught", count, high=SEEDS_A_BUG)
    targets.finish()


if __name__ == "__main__":
    main()
