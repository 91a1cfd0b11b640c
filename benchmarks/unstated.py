"""Whether u covers the corrections that another laboratory's folder does not mention."""

import math
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tomlkit
from targets import Targets

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import Config, revise
from bigg.study.hidden_errors import draw_hidden_errors
from bigg.study.simulate import simulate

SEEDS = range(200)
MODES = ("servo", "cavendish")
SHORT = {"schedule.dwell": "15min", "schedule.swings": 2}
COLUMNS = {
    "dwells": ["start_s", "end_s", "position", "mode"],
    "ticks": ["time_s", "angle_rad", "v1_V", "v2_V", "alpha_rad"],
    "bridge": ["time_s", "swing", "pair", "capacitance_F"],
}
CONSTANTS = {
    "masses": {"gamma": 467.045},
    "pendulum": {"inertia": 0.07648, "frequency": 8.28e-3},
    "bridge": {"integration_time": 1.0},
}


def laboratory(rng: np.random.Generator) -> Config:
    """Return a twin with every correctable effect, and the settings that correct for them."""
    warming_K = rng.uniform(-1, 3)
    sizes: dict[str, Any] = {
        "air_buoyancy.air_density.value": rng.uniform(1.0, 1.25),
        "air_index.refractivity.value": rng.uniform(230e-6, 280e-6),
        "anelasticity.loss.value": rng.uniform(2e-6, 40e-6),
        "disc.share.value": rng.uniform(500e-6, 1500e-6),
        "density_gradients.cosine.value": rng.normal(0, 20e-6),
        "background.torque.value": rng.normal(0, 1e-12),
        "pressure.coefficient.value": rng.normal(0, 5e-10),
    }
    settings = {f"corrections.{key}": size for key, size in sizes.items()}
    settings |= {f"corrections.{name}.enabled": True for name, _ in Config().corrections}
    settings["twin.temperatures"] = (293.15 + warming_K + rng.normal(0, 0.2, 3)).tolist()
    settings["twin.pressure"] = 10 ** rng.uniform(-4, -2.7)
    config = load_config(settings=CONSTANTS | SHORT | settings)
    return revise(config, settings=draw_hidden_errors(config, rng))


def as_folder(run: RunData, folder: Path) -> RunData:
    """Write the documented columns and four constants, and read them back."""
    for name, columns in COLUMNS.items():
        if len(table := getattr(run, name)):
            table[columns].to_csv(folder / f"{name}.csv", index=False)
    (folder / "run.toml").write_text(tomlkit.dumps(CONSTANTS))
    return read_folder(folder)


def trial(seed: int, mode: str) -> dict[str, tuple[float, float]]:
    """Return the relative error and u of one campaign, as each kind of data."""
    config = laboratory(np.random.default_rng(seed))
    run = simulate(config, mode=mode, duration="3h", seed=seed)
    with tempfile.TemporaryDirectory() as folder:
        bare = as_folder(run, Path(folder))
    # Two of the corrections need the temperatures and the pressure.
    stated = replace(bare, environment=run.environment)
    results = {"unstated": analyze(bare), "stated": analyze(stated, config), "twin": analyze(run)}
    truth = config.twin.G
    return {kind: (x.G.value / truth - 1, x.G.u / truth) for kind, x in results.items()}


def main() -> None:
    targets = Targets()
    trials = [trial(seed, MODES[seed % 2]) for seed in SEEDS]
    for title, some in (("all", trials), ("servo", trials[::2]), ("cavendish", trials[1::2])):
        print(f"{len(some)} campaigns of three hours, {title}")
        error, u = np.array([found["unstated"] for found in some]).T
        rms = math.sqrt(np.mean(error**2))
        targets.check(
            "  nothing stated: truth within 2u, %", 100 * np.mean(abs(error) <= 2 * u), 95
        )
        targets.check("    rms error, ppm", 1e6 * rms)
        targets.check("    mean u, ppm", 1e6 * u.mean())
        targets.check("    largest u over the rms error", u.max() / rms, high=3)
        error, u = np.array([found["stated"] for found in some]).T
        ratio = u / np.array([found["twin"][1] for found in some])
        targets.check("  all stated: truth within 2u, %", 100 * np.mean(abs(error) <= 2 * u))
        targets.check("    mean u, ppm", 1e6 * u.mean())
        targets.check("    u over that on the twin: most off 1", abs(ratio - 1).max(), high=0.01)
    targets.finish()


if __name__ == "__main__":
    main()
