"""Whether the consensus's 95 % interval covers the truth, whatever the dark uncertainty."""

import numpy as np
from targets import Targets

from bigg.analysis.budget.means import consensus

TRIALS = 1000


def coverage(count: int, tau: float, correlation: float) -> float:
    """The stated uncertainties are drawn from 0.5 to 2, evenly in their logarithm."""
    random = np.random.default_rng([count, round(10 * tau), round(10 * correlation)])
    covered = 0
    for _ in range(TRIALS):
        u = 2 ** random.uniform(-1, 1, count)
        shared = np.sqrt(correlation) * random.normal()
        own = np.sqrt(1 - correlation) * random.normal(size=count)
        values = u * (shared + own) + tau * random.normal(size=count)
        covariance = np.outer(u, u) * (correlation + (1 - correlation) * np.eye(count))
        low, high = consensus(values, covariance).interval
        covered += low <= 0 <= high
    return covered / TRIALS


def main() -> None:
    targets = Targets()
    for count in (4, 16):
        for correlation in (0.0, 0.4):
            for tau in (0, 0.5, 1, 2, 5):
                name = f"{count} results, r = {correlation}, dark {tau} u: covered, %"
                targets.check(name, 100 * coverage(count, tau, correlation), 92)
    targets.finish()


if __name__ == "__main__":
    main()
