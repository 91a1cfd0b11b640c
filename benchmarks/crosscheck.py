"""What the cross-checks see of hidden torques, what they see without any, and their cost."""

import argparse
import math
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from synthetic import G, Laboratory, Stray
from targets import Targets
from troubled import NOISES, TROUBLED

import bigg
from bigg.analysis.budget import monte_carlo
from bigg.study.simulate import simulate

MODES = ("servo", "cavendish")
SIX_DAYS_S = 6 * 86400
LEAST_SHIFTS = {"fading": 100e-6, "periodic": 100e-6, "creep": 200e-6}


def stray_of(cause: str, lab: Laboratory, rng: np.random.Generator) -> Stray:
    """Return a torque of that kind, of any size."""
    fading_s = 120 * (900 / 120) ** rng.uniform()
    period_s, phase = 2 * lab.dwell_s * (1 + rng.uniform(-2e-3, 2e-3)), rng.uniform(0, math.tau)
    return {
        "fading": lambda _, since_s, sign: sign * np.exp(-since_s.clip(0) / fading_s),
        "periodic": lambda time_s, *_: np.sin(math.tau * time_s / period_s + phase),
        "creep": lambda _, since_s, sign: sign * np.log1p(since_s.clip(0) / 100),
    }[cause]


def shift_of(stray: Stray, lab: Laboratory, mode: str) -> float:
    """Return by how much that torque moves G, from its mean over the used part of a dwell."""
    dwells = lab.campaign(mode, SIX_DAYS_S, 0).dwells
    since_s = np.arange(lab.settle_s if mode == "servo" else 0, lab.dwell_s - lab.move_s, 5.0)
    sign = np.where(dwells[["position"]] == "ccw", 1.0, -1.0)
    return 2 * np.mean(sign * stray(dwells[["start_s"]].to_numpy() + since_s, since_s, sign))


def hidden(seeds: range) -> Iterator[dict[str, Any]]:
    for number, (cause, least) in enumerate(LEAST_SHIFTS.items()):
        for mode in MODES:
            for seed in seeds:
                rng = np.random.default_rng([seed, number, MODES.index(mode)])
                lab = Laboratory(period_s=rng.uniform(100, 180))
                unit = stray_of(cause, lab, rng)
                size = least * 3 ** rng.uniform() * rng.choice([-1, 1]) / shift_of(unit, lab, mode)

                def stray(*at: np.ndarray, unit: Stray = unit, size: float = size) -> np.ndarray:
                    return size * unit(*at)

                result = bigg.analyze(lab.campaign(mode, SIX_DAYS_S, rng.integers(2**31), stray))
                assert result.G
                yield {
                    "cause": cause,
                    "mode": mode,
                    "error": abs(result.G.value / G - 1),
                    "doubted": any(doubt.code == "within_dwell" for doubt in result.doubts),
                    "covered": abs(result.G.value - G) < 2 * result.G.u,
                }


def sensitivity(targets: Targets, seeds: range) -> None:
    for (cause, mode), rows in pd.DataFrame(hidden(seeds)).groupby(["cause", "mode"], sort=False):
        print(f"{cause}, {mode}, {len(rows)} campaigns of six days")
        targets.check("  median error of G, ppm", 1e6 * rows["error"].median())
        targets.check("  with the doubt, %", 100 * rows["doubted"].mean(), low=95)
        low = -math.inf if cause == "creep" else 90
        targets.check("  truth within 2u, %", 100 * rows["covered"].mean(), low=low)


def false_alarms(targets: Targets, seeds: range, duration: str) -> None:
    monte_carlo.DRAWS = 100  # It has no part in these figures.
    troubled = {f"twin.{key}": getattr(TROUBLED.twin, key) for key in NOISES}
    configs = bigg.load_config(), bigg.load_config(settings=troubled)
    campaigns, tables = [], []
    for seed in seeds:
        run = simulate(configs[seed % 2], mode=MODES[seed // 2 % 2], duration=duration, seed=seed)
        found = bigg.crosscheck(run)
        patterns = found.false_patterns
        is_seen = found.table["seen"].any() or (patterns and patterns.seen)
        is_doubted = any(doubt.code == "within_dwell" for doubt in found.doubts)
        campaigns.append((is_doubted, bool(is_seen or found.injection.is_lost)))
        tables.append(found.table)
    doubted, seen = 100 * np.mean(campaigns, axis=0)
    print(f"{len(seeds)} clean campaigns of {duration}, half of them with the troubled noise")
    targets.check("  with the doubt, %", doubted, high=2)
    targets.check("  with any check seen, %", seen, high=5)
    checks = pd.concat(tables).query("u > 0 and value != 0")
    for name, rows in checks.groupby("name", sort=False):
        bounds = (0.85, 1.15) if len(rows) >= 50 else ()  # Fewer cannot tell.
        scatter = math.sqrt(np.mean((rows["value"] / rows["u"]) ** 2))
        targets.check(
            f"  {name}: value over u in {len(rows)}, {rows['seen'].sum()} seen", scatter, *bounds
        )


def cost(targets: Targets) -> None:
    def cpu_s(*arguments: str) -> float:
        before = os.times()
        command = [sys.executable, "-m", "bigg", *arguments, "--store", store]
        subprocess.run(command, check=True, capture_output=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    with tempfile.TemporaryDirectory() as store:
        cpu_s("run", "--mode", "both", "--duration", "6d")
        analysis_s, check_s = (
            min(cpu_s(name, "latest") for _ in range(3)) for name in ("analyze", "crosscheck")
        )
    targets.check("Six days in both modes: bigg analyze, CPU s", analysis_s)
    targets.check("  bigg crosscheck over that", check_s / analysis_s, high=10)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("hidden", "clean", "cost"))
    parser.add_argument("--first", type=int, default=20_000, help="The first seed.")
    parser.add_argument("--hidden", type=int, default=40, help="Of each cause in each mode.")
    parser.add_argument("--clean", type=int, default=300)
    parser.add_argument("--duration", default="1d", help="Of a clean campaign.")
    given, targets = parser.parse_args(), Targets()
    if given.only in (None, "hidden"):
        sensitivity(targets, range(given.first, given.first + given.hidden))
    if given.only in (None, "clean"):
        false_alarms(targets, range(given.first, given.first + given.clean), given.duration)
    if given.only in (None, "cost"):
        cost(targets)
    targets.finish()


if __name__ == "__main__":
    main()
