"""Whether `bigg audit` finds the effects that a twin hides, and whether G is then right.

`python benchmarks/audit.py TWINS [TABLE.csv]` runs only the study of many twins. Each one's row is
added to the table as it finishes, and those that the table holds already are not run again.
"""

import json
import math
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from targets import Targets

from bigg import analyze, load_config
from bigg.analysis.audit import audit_config, evaluate_audit
from bigg.core.config import Config, revise
from bigg.study.simulate import simulate

TROUBLED = str(files("bigg") / "examples" / "troubled.toml")
# The key that scales each effect, and the error of G that its value in troubled.toml makes.
EFFECTS = {
    "tilt": ("tilt_coupling", 128.3e-6),
    "magnetism": ("magnetic_coupling", 96.2e-6),
    "motor heat": ("heat_coupling", 93.7e-6),
    "cables": ("cable_error", 80e-6),
    "bias": ("bias_coupling", -103.5e-6),
}


def hiding(errors: dict[str, float]) -> Config:
    """Return the troubled twin, with its noise and its room, and with these errors of G alone."""
    config = load_config(TROUBLED)
    settings = {
        f"twin.{key}": getattr(config.twin, key) * errors.get(name, 0.0) / usual
        for name, (key, usual) in EFFECTS.items()
    }
    return revise(config, settings=settings | {"twin.periodic_errors": []})


def one_twin(number: int) -> dict[str, float]:
    """Audit for three days and measure for two, which is harder than six of each, and cheaper."""
    rng = np.random.default_rng([13, number])
    names = rng.choice(list(EFFECTS), rng.integers(0, 4), replace=False)
    errors = {str(name): rng.uniform(80e-6, 300e-6) * rng.choice([-1, 1]) for name in names}
    config = hiding(errors)
    ranking = evaluate_audit(simulate(audit_config(config), duration="3d", seed=2 * number))
    result = analyze(simulate(ranking.corrected(config), duration="2d", seed=2 * number + 1))
    G, found = result.G, {each.name: each for each in ranking.findings}
    own = [line.u_relative for line in result.budget if line.statistical or line.name in found]
    row = {"twin": number, "error": G.value / config.twin.G - 1, "u": G.u / G.value}
    row["u_own"] = math.hypot(*own)
    # No twin's G depends on a device, nor on the carousel's speed once the heat is allowed for.
    lawless = (each for each in ranking.result.switches.values() if each.switch.power is None)
    row |= {f"pull {each.switch.key}": each.value / each.u for each in lawless}
    for name, finding in found.items():
        row |= {
            f"{name} hidden": errors.get(name, 0.0),
            name: finding.value,
            f"{name} u": finding.u,
        }
    return row


def hundred_twins(targets: Targets, count: int, table: Path) -> None:
    rows = pd.read_csv(table).to_dict("records") if table.exists() else []
    todo = sorted(set(range(count)) - {row["twin"] for row in rows})
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for row in pool.map(one_twin, todo):
            rows.append(row)
            pd.DataFrame(rows).to_csv(table, index=False)
    twins = pd.DataFrame(rows).query("twin < @count")
    hidden, found, u = (
        twins[[name + part for name in EFFECTS]].to_numpy() for part in (" hidden", "", " u")
    )
    is_named = np.abs(found) > 3 * u
    print(f"{len(twins)} twins hide {np.count_nonzero(hidden)} effects, and lack the others")
    is_right = is_named & (found * hidden > 0)
    targets.check("  hidden effects named, %", 100 * is_right[hidden != 0].mean(), 95)
    targets.check("  absent effects named, %", 100 * is_named[hidden == 0].mean(), high=2)
    for name, truth, value, own in zip(EFFECTS, hidden.T, found.T, u.T, strict=True):
        pulls, ratios = (value / own)[truth == 0], value[truth != 0] / truth[truth != 0]
        targets.check(f"  {name}: mean u, ppm", 1e6 * own.mean())
        targets.check("    where absent, rms of found / u", np.sqrt(np.mean(pulls**2)))
        targets.check("    where hidden, mean of found / hidden", ratios.mean())
    pulls = twins.filter(like="pull ").to_numpy()
    targets.check(
        "  switches that change nothing: rms of difference / u", np.sqrt(np.mean(pulls**2))
    )
    # These twins have none of the errors that the rest of the budget allows for.
    is_covered = twins["error"].abs() < 2 * twins["u_own"]
    targets.check(
        "  statistics and corrections, the largest, ppm", 1e6 * twins["u_own"].max(), high=25
    )
    targets.check("  their mean, ppm", 1e6 * twins["u_own"].mean())
    targets.check("  real error of the corrected G: mean, ppm", 1e6 * twins["error"].mean())
    targets.check("  rms, ppm", 1e6 * np.sqrt(np.mean(twins["error"] ** 2)))
    targets.check("  within twice statistics and corrections, %", 100 * is_covered.mean(), 90, 99)


def troubled_twin(targets: Targets) -> None:
    """Measure, audit and measure again: the readout's test needs a stored run."""
    with tempfile.TemporaryDirectory() as folder:

        def bigg(*arguments: str) -> dict[str, Any]:
            command = [sys.executable, "-m", "bigg", *arguments, "--duration", "6d", "--json"]
            return json.loads(subprocess.check_output(command, cwd=folder))

        plain = bigg("run", "--config", TROUBLED, "--seed", "1")["G"]
        bigg("audit", "--config", TROUBLED, "--seed", "2", "--out", "audited.toml")
        fresh = bigg("run", "--config", "audited.toml", "--seed", "3")["G"]
    truth = load_config(TROUBLED).twin.G
    print("troubled.toml, six days each")
    targets.check("  a plain campaign is off by, ppm", 1e6 * abs(plain["value"] / truth - 1), 150)
    targets.check(
        "  after the audit, a fresh one is off by, ppm", 1e6 * (fresh["value"] / truth - 1)
    )
    targets.check("  in units of its u", (fresh["value"] - truth) / fresh["u"], -2.5, 2.5)
    targets.check("  u, ppm", 1e6 * fresh["u"] / truth, high=35)


def main() -> None:
    targets = Targets()
    if not sys.argv[1:]:
        troubled_twin(targets)
    with tempfile.TemporaryDirectory() as folder:
        count = int(sys.argv[1]) if sys.argv[1:] else 100
        hundred_twins(targets, count, Path(sys.argv[2] if sys.argv[2:] else f"{folder}/twins.csv"))
    targets.finish()


if __name__ == "__main__":
    main()
