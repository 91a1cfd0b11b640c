"""Whether the twin that `identify` makes from two days scatters as that run did.

Two days give a scatter only to 10 %, so the twin's is taken from a further campaign of twelve.
"""

import sys
from dataclasses import replace

import numpy as np
from synthetic import Laboratory
from targets import Targets

import bigg
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config
from bigg.study.simulate import simulate

TWO_DAYS_S = 2 * 86400
TWIN_S = 12 * 86400
MODES = ("servo", "cavendish")


def of_the_twin(seed: int) -> RunData:
    """Each kind of noise is up to five times off what [noise] says."""
    twin, random = bigg.load_config().twin, np.random.default_rng(seed)
    keys = ("angle_noise", "torque_noise", "torque_walk", "bridge_noise")
    noise = {f"twin.{key}": getattr(twin, key) * 5 ** random.uniform(-1, 1) for key in keys}
    config = bigg.load_config(settings=noise | {"schedule.dwell": 1200})
    return simulate(config, mode=MODES[seed % 2], duration=TWO_DAYS_S, seed=seed + 1)


def of_another_program(seed: int) -> RunData:
    """Another balance, loop and schedule, of which only the constants of G are stated."""
    lab, random = Laboratory(), np.random.default_rng(seed)
    keys = ("angle_rad_rtHz", "torque_Nm_rtHz", "walk_Nm_rtHz", "bridge_F")
    noise = {key: getattr(lab, key) * 5 ** random.uniform(-1, 1) for key in keys}
    lab = replace(lab, period_s=random.uniform(80, 200), dwell_s=1400, **noise)
    return lab.campaign(MODES[seed % 2], TWO_DAYS_S, seed)


def twin_over_run(run: RunData, twin: Config, mode: str, seed: int) -> float:
    """Return the ratio of the scatters of ΔN, as `bigg analyze` states them."""
    copy = simulate(twin, mode=mode, duration=TWIN_S, seed=seed + 1000)
    return bigg.analyze(copy).torque_difference.sd / bigg.analyze(run).torque_difference.sd


def main(seeds: int = 10, first: int = 0) -> None:
    targets = Targets()
    for name, make in (("the twin", of_the_twin), ("another program", of_another_program)):
        ratios, doubted = np.empty(seeds), 0
        for seed in range(first, first + seeds):
            found = bigg.identify(run := make(seed))
            ratios[seed - first] = twin_over_run(run, found.config, MODES[seed % 2], seed)
            doubted += bool(found.doubts)
        targets.check(f"Data of {name}: mean of twin over run", ratios.mean(), 0.9, 1.1)
        targets.check("  lowest", ratios.min())
        targets.check("  highest", ratios.max())
        targets.check("  within 20 %, %", 100 * np.mean(abs(ratios - 1) < 0.2), 90)
        targets.check("  with a doubt", doubted)
    targets.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
