"""The troubled twin: whether u_a holds under its noise, what its curve comes to, and its cost."""

import argparse
import math
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from targets import Targets

from bigg import load_config
from bigg.analysis.linearity import measure_linearity
from bigg.analysis.reduction.run_data import RunData
from bigg.core import streams
from bigg.core.config import Config, revise
from bigg.core.streamfile.reader import map_rows
from bigg.session.assembly import open_bench
from bigg.study import study, summarize
from bigg.study.simulate import simulate

TROUBLED = load_config(str(files("bigg") / "examples" / "troubled.toml"))
OPTIMISED = {key: getattr(TROUBLED, key).model_dump() for key in ("schedule", "analysis")}
NOISES = ("torque_flicker", "slip_size", "pendulum_mode_leak", "room_cycle", "zero_per_kelvin")


def coverage(targets: Targets, title: str, config: Config, **how: object) -> pd.DataFrame:
    trials = study(config, **how)  # type: ignore[arg-type]
    (row,) = summarize(trials).itertuples()
    print(title)
    targets.check("  campaigns without a result", row.failed, high=0)
    targets.check("  scatter of G, ppm", 1e6 * row.scatter)
    targets.check("  mean error, ppm", 1e6 * row.bias)
    targets.check("  u_a, ppm", 1e6 * row.u_a)
    targets.check("  truth within 2 u_a, %", 100 * row.coverage, 90, 99)
    return trials


def noise(targets: Targets, **how: object) -> None:
    """Its noises alone: a systematic effect is not for u_a to cover."""
    config = load_config(settings={f"twin.{key}": getattr(TROUBLED.twin, key) for key in NOISES})
    before = coverage(targets, "Servo, published schedule", config, **how)
    after = coverage(targets, "Servo, optimised schedule", revise(config, None, OPTIMISED), **how)
    ratio = after["error"].std() / before["error"].std()
    targets.check("Scatter, optimised over published", ratio, high=1)
    targets.check("  its uncertainty", ratio / math.sqrt(len(after) - 1))
    targets.check("  u_a likewise", after["u_a"].mean() / before["u_a"].mean())
    coverage(targets, "Cavendish, published schedule", config, mode="cavendish", **how)


def free_swing(config: Config, seed: int, folder: Path) -> RunData:
    """Record eight hours in which the twin swings as it began."""
    with open_bench(config, folder, seed=seed) as bench:
        bench.runner.record(folder)
        bench.clock.sleep(8 * 3600)
    frames, ticks = (
        map_rows(folder, name, dtype).copy()
        for name, dtype in (("frames", streams.FRAMES), ("ticks", streams.TICKS))
    )
    dwells = pd.DataFrame(columns=streams.PRIMARY_COLUMNS)
    return RunData("", config, dwells, pd.DataFrame(ticks), read_rows=lambda _, at: frames[at])


def linearity(targets: Targets) -> None:
    single = [[{"amplitude": 27e-9, "period": period}] for period in (100e-6, 14e-6)]
    for errors in ([each.model_dump() for each in TROUBLED.twin.periodic_errors], *single):
        config = load_config(settings={"twin.periodic_errors": errors, "twin.initial_swing": 4e-4})

        def true_rad(x: np.ndarray, config: Config = config) -> np.ndarray:
            waves = config.twin.periodic_errors
            return sum(e.amplitude * np.sin(2 * np.pi * x / e.period + e.phase) for e in waves)

        misses_rad, u_rad = [], []
        for seed in range(4):
            with tempfile.TemporaryDirectory() as folder:
                curve = measure_linearity(free_swing(config, seed, Path(folder))).curve
            misses_rad.append(
                np.sqrt(np.mean((curve.error_rad - true_rad(curve.reading_rad)) ** 2))
            )
            u_rad.append(curve.rms_u_rad)
        periods = " and ".join(f"{1e6 * each['period']:g}" for each in errors)
        print(f"19 nrad rms with periods of {periods} µrad, 8 h at 400 µrad, 4 seeds")
        targets.check("  rms miss, nrad", 1e9 * np.mean(misses_rad))
        targets.check("  the worst seed's", 1e9 * max(misses_rad), high=6)
        targets.check("  stated u, nrad", 1e9 * np.mean(u_rad))


def speed(targets: Targets) -> None:
    published = {"schedule": Config().schedule, "analysis": Config().analysis}
    configs = {
        "default": Config(),
        "troubled, published schedule": TROUBLED.model_copy(update=published),
        "default, optimised schedule": revise(Config(), None, OPTIMISED),
        "troubled.toml": TROUBLED,
    }
    seconds = dict.fromkeys(configs, math.inf)
    for _ in range(2):
        for name, config in configs.items():
            started_s = time.process_time()
            simulate(config, duration="2d")
            seconds[name] = min(seconds[name], time.process_time() - started_s)
    for name, value_s in seconds.items():
        targets.check(f"Two days, {name}, CPU s", value_s)
    default_s, troubled_s, optimised_s, both_s = seconds.values()
    targets.check("Troubled over default, published schedule", troubled_s / default_s, high=2)
    targets.check("Troubled over default, optimised schedule", both_s / optimised_s, high=2)
    targets.check("troubled.toml over the default, each on its own schedule", both_s / default_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--duration", default="1d")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--only", choices=("noise", "linearity", "speed"))
    given, targets = parser.parse_args(), Targets()
    if given.only in (None, "noise"):
        noise(targets, seeds=range(given.seeds), duration=given.duration, workers=given.workers)
    if given.only in (None, "linearity"):
        linearity(targets)
    if given.only in (None, "speed"):
        speed(targets)
    targets.finish()


if __name__ == "__main__":
    main()
