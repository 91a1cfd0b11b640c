"""On campaigns with nothing wrong: whether u_a is the real scatter, and how often checks warn.

Give a number to take that many seeds of each kind.
"""

import math
import sys
from collections.abc import Iterator

import pandas as pd
from scipy.special import stdtrit
from targets import Targets

from bigg import analyze, load_config
from bigg.study.simulate import simulate

FIRST_SEED = 10_000  # No other benchmark or test uses these.
SHORT = {"schedule.swings": 2, "schedule.dwell": "15min"}
BALANCE = {
    "schedule.dwell": 440,
    "schedule.swings": 12,
    "schedule.swings_12": 3,
    "analysis.estimator": "balance",
}
KINDS = {
    "published schedule, 1 d": ("servo", "1d", {}),
    "balance in short dwells, 8 h": ("servo", "8h", BALANCE),
    "both modes, 8 h": ("both", "8h", SHORT),
}


def trials(seeds: int) -> Iterator[dict[str, object]]:
    for kind, (mode, duration, settings) in KINDS.items():
        config = load_config(settings=settings)
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            result = analyze(simulate(config, mode=mode, duration=duration, seed=seed))
            G = result.G
            assert G
            error = G.value - config.twin.G
            dof = G.dof * (G.u_a / G.u) ** 4  # The budget's own inputs have infinitely many.
            yield {
                "kind": kind,
                "error": error,
                "u_a": G.u_a,
                "covered": abs(error) <= stdtrit(dof, 0.975) * G.u_a,
                "warned": bool(result.warnings),
            }


def main() -> None:
    table = pd.DataFrame(trials(int(sys.argv[1]) if sys.argv[1:] else 200))
    targets = Targets()
    # Each kind is put on one scale, so that all count alike when they are pooled.
    table["error"] /= table.groupby("kind")["u_a"].transform(lambda u: math.sqrt((u**2).mean()))
    for kind, rows in table.groupby("kind", sort=False):
        print(f"{kind}, {len(rows)} seeds")
        targets.check("  real scatter over u_a", math.sqrt((rows["error"] ** 2).mean()))
        targets.check("  truth within Student's 95 %, %", 100 * rows["covered"].mean(), 91, 99)
    print(f"all {len(table)}")
    targets.check("  real scatter over u_a", math.sqrt((table["error"] ** 2).mean()), 0.93, 1.07)
    targets.check("  with a warning, %", 100 * table["warned"].mean(), high=5)
    targets.finish()


if __name__ == "__main__":
    main()
