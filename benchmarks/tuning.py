"""The tuned loop against the published one, on the twin. Usage: tuning.py [SEEDS [DURATION]]."""

import sys
from itertools import pairwise

import numpy as np
from targets import Targets

from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, revise
from bigg.core.loop import configured_conditions, configured_loop, with_tuning
from bigg.servo.design import design
from bigg.servo.tune import tune
from bigg.study.simulate import simulate

QUIET = {"twin.noise": 0, "twin.drift": 0, "twin.gradient_drift": 0, "schedule.swings": 2}
# With no block between them, both loops' dwells keep nearly in step, and meet the same noise.
ONLY_DWELLS = {"schedule.swings": 1, "schedule.gradient_interval": "7d", "twin.bridge_noise": 0}


def drives_Nm(run: RunData, first_s: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the times since arrival and the commanded torques of each dwell, from `first_s` on."""
    time_s, torque_Nm = run.ticks["time_s"].to_numpy(), run.ticks["torque_Nm"].to_numpy()
    spans = np.searchsorted(
        time_s, run.dwells[["start_s", "end_s"]].to_numpy() + np.array([first_s, -1])
    )
    return [
        (time_s[first:last] - start_s, torque_Nm[first:last])
        for (first, last), start_s in zip(spans, run.dwells["start_s"], strict=True)
    ]


def settling_s(config: Config) -> float:
    """Return the longest time from the start of a full move until the drive is within 1e-5."""
    dwells = drives_Nm(simulate(revise(config, settings=QUIET), duration="4h"), 0)
    times_s = [
        time_s[np.abs((drive - drive[-1]) / (drive[-1] - before[-1])) > 1e-5][-1]
        for (_, before), (time_s, drive) in pairwise(dwells)
    ]
    return max(times_s) + config.schedule.move


def noisy(config: Config, seed: int, duration: str) -> tuple[float, float]:
    """Return the scatter of ΔN, and the drive's rms about its trend."""
    run = simulate(config, duration=duration, seed=seed)
    signal = ANALYSES["servo"].measure(run, config)
    variances = [
        np.var(drive - np.polynomial.Polynomial.fit(time_s, drive, 3)(time_s))
        for time_s, drive in drives_Nm(run, config.schedule.settle)
    ]
    return signal.sd_Nm, float(np.sqrt(np.mean(variances)))


def main(seeds: int = 24, duration: str = "6d") -> None:
    published = revise(Config(), settings=ONLY_DWELLS)
    conditions, targets = configured_conditions(published), Targets()
    tuned = with_tuning(published, tune(configured_loop(published), conditions))

    settled_s, scatter_Nm = [], []
    for name, config in (("published", published), ("tuned", tuned)):
        found, is_tuned = design(configured_loop(config), conditions), config is tuned
        settled_s.append(settling_s(config))
        sd_Nm, drive_Nm = np.array([noisy(config, s, duration) for s in range(seeds)]).T
        scatter_Nm.append(sd_Nm)
        print(f"The {name} loop, {seeds} seeds of {duration}")
        for title, view in (("ideal", found.published), ("as implemented", found.implemented)):
            targets.check(
                f"  phase margin, {title}, °", view.margins.phase_deg, 45 if is_tuned else -np.inf
            )
        targets.check("  within 1e-5 after, s", settled_s[-1])
        targets.check("  scatter of the differences, pN m", 1e12 * sd_Nm.mean())
        share = drive_Nm.mean() / found.loop.actuator.reach_Nm
        targets.check("  drive noise, % of the reach", 100 * share, high=0.5)
    ratios = scatter_Nm[1] / scatter_Nm[0]
    targets.check("settling, tuned over published", settled_s[1] / settled_s[0], high=0.6)
    targets.check("scatter, tuned over published", ratios.mean(), high=1.02)
    targets.check("  its uncertainty", ratios.std(ddof=1) / np.sqrt(seeds))
    targets.finish()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3])
