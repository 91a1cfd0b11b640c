"""What the optimised schedule gains over the published one, in six days on the twin."""

import argparse
import math

import numpy as np
import pandas as pd
from targets import Targets

from bigg import analyze, load_config
from bigg.analysis.forecast.optimize import optimize
from bigg.analysis.forecast.uncertainty import forecast
from bigg.core.config import Config, revise
from bigg.study import study, summarize
from bigg.study.simulate import simulate

SIX_DAYS_S = 6 * 86400
WHITE_NM = 4.8e-10  # In a frame. Without the walk, this gives the published scatter.
WHITE = {
    "twin.torque_walk": 0,
    "noise.torque_walk": 0,
    "twin.torque_noise": WHITE_NM,
    "noise.torque": WHITE_NM,
}


def measure(targets: Targets, title: str, config: Config, seeds: int) -> pd.Series:
    """Check the honesty of one configuration, and return the errors of G."""
    trials = study(config, duration=SIX_DAYS_S, seeds=range(seeds))
    (row,) = summarize(trials).itertuples()
    foreseen = forecast(config, "servo", SIX_DAYS_S).u_a_relative
    exact = analyze(simulate(revise(config, settings={"twin.noise": 0}), duration=SIX_DAYS_S))
    print(f"{title}: {config.schedule}")
    targets.check("  results", row.n, seeds)
    targets.check("  scatter of G, ppm", 1e6 * row.scatter)
    targets.check("  mean error, ppm", 1e6 * row.bias)
    targets.check("  u_a, ppm", 1e6 * row.u_a)
    targets.check("  forecast, ppm", 1e6 * foreseen)
    targets.check("  u_a over scatter", row.u_a / row.scatter, 0.8, 1.2)
    targets.check("  forecast over scatter", foreseen / row.scatter, 0.8, 1.2)
    targets.check("  forecast over u_a", foreseen / row.u_a, 0.8, 1.2)
    targets.check("  bias without noise, ppm", 1e6 * (exact.G.value / config.twin.G - 1), -2, 2)
    return trials["error"]


def compare(targets: Targets, title: str, config: Config, seeds: int, most: float) -> None:
    before = measure(targets, f"{title}, published", config, seeds)
    after = measure(targets, f"{title}, optimised", optimize(config, "servo", SIX_DAYS_S), seeds)
    ratio = after.std() / before.std()
    unshared = 1 - np.corrcoef(before, after)[0, 1] ** 2
    targets.check(f"{title}: scatter, optimised over published", ratio, high=most)
    targets.check("  its uncertainty", ratio * math.sqrt(unshared / (seeds - 1)))


def modes(targets: Targets, seeds: int) -> None:
    """Compare the scatter of the differences in the two modes, on the published schedule."""
    sweep = {"analysis.estimator": ["mean", "balance"]}
    servo, cavendish = (
        study(mode=mode, duration=SIX_DAYS_S, seeds=range(seeds), sweep=sweep)
        for mode in ("servo", "cavendish")
    )
    for estimator, most in (("mean", math.inf), ("balance", 1.03)):
        a, b = (t["sd_Nm"][t["analysis.estimator"] == estimator] for t in (servo, cavendish))
        print(f"Scatter of the differences with {estimator}, {seeds} seeds")
        targets.check("  servo, pN m", 1e12 * a.mean())
        targets.check("  Cavendish, pN m", 1e12 * b.mean())
        targets.check("  servo over Cavendish", a.mean() / b.mean(), high=most)
        targets.check("  its uncertainty", math.hypot(a.sem() / a.mean(), b.sem() / b.mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--only", choices=("default", "modes", "white"))
    given, targets = parser.parse_args(), Targets()
    if given.only in (None, "default"):
        compare(targets, "Default noise", load_config(), given.seeds, 0.6)
    if given.only in (None, "modes"):
        modes(targets, given.seeds // 2)
    if given.only in (None, "white"):
        white = load_config(settings=WHITE)
        compare(targets, "White noise", white, given.seeds // 2, math.inf)
    targets.finish()


if __name__ == "__main__":
    main()
