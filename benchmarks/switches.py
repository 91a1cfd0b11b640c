"""What four switches cost in the statistical uncertainty of G, in six days on the twin."""

import argparse
import math

import numpy as np
from targets import Targets

from bigg import analyze, load_config
from bigg.analysis.forecast.optimize import optimize
from bigg.core.config import Config
from bigg.core.switches import with_switches
from bigg.study.simulate import simulate

SIX_DAYS_S = 6 * 86400
FOUR = [
    *("actuator.bias=24,34", "actuator.frequency=1000,2000"),
    *("servo.setpoint=-1.5e-4,-5e-5", "schedule.move=45,90"),
]


def rms(values: list[float]) -> float:
    return math.sqrt(np.mean(np.square(values)))


def compare(targets: Targets, title: str, config: Config, seeds: int) -> None:
    plain, switched = (
        [analyze(simulate(each, duration=SIX_DAYS_S, seed=seed)) for seed in range(seeds)]
        for each in (config, with_switches(config, FOUR))
    )
    truth = config.twin.G
    before, after = (rms([r.G.u_a / truth for r in each if r.G]) for each in (plain, switched))
    differences = [each for result in switched for each in result.switches.values()]
    print(f"{title}, {seeds} seeds")
    targets.check("  u_a without switches, ppm", 1e6 * before)
    targets.check("  u_a with four, ppm", 1e6 * after)
    targets.check("  their ratio", after / before, high=1.15)
    pulls = [(r.G.value - truth) / r.G.u_a for r in switched if r.G]
    targets.check("  error of G over u_a with four, rms", rms(pulls), high=1 + 2 / seeds**0.5)
    targets.check("  u of a switch's difference, ppm", 1e6 * rms([x.u for x in differences]))
    targets.check(
        "  difference over its u, rms", rms([x.value / x.u for x in differences]), 0.8, 1.2
    )
    targets.check("  false warnings", sum(each.is_significant for each in differences))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    seeds, targets, config = parser.parse_args().seeds, Targets(), load_config()
    compare(targets, "Published schedule", config, seeds)
    compare(targets, "Optimised schedule", optimize(config, "servo", SIX_DAYS_S), seeds)
    targets.finish()


if __name__ == "__main__":
    main()
