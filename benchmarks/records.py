"""G from sparse records whose reversals are not given, and `bigg fit` on a million rows.

The records come from Newton's law for four spheres and a general integrator, so that they share
neither a formula nor a line with the fit.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import troubled_records
from scipy.integrate import solve_ivp
from targets import Targets

from bigg import load_config
from bigg.analysis.records.fitting import Selection, fit_files
from bigg.analysis.records.result import record_result
from bigg.core.errors import InputError

G = 6.674e-11
SOURCE_KG, ARM_M, SEPARATION_M, SCREEN_M = 1.5, 0.05, 0.0465, 5.0
CONSTANTS = {
    "dumbbell.source_mass": SOURCE_KG,
    "dumbbell.arm": ARM_M,
    "dumbbell.separation": SEPARATION_M,
    "dumbbell.test_radius": 0,
    "dumbbell.beam_inertia": 0,
    "readout.screen_distance": SCREEN_M,
}
# They are exact, so that their uncertainties do not hide the fit's.
SETTINGS = [f"{key}={{value={value},u=0}}" for key, value in CONSTANTS.items()]


def acceleration_rad_s2() -> float:
    """Return the torque of the two large spheres over the inertia of the two small ones."""
    torque = 0.0
    for small in (ARM_M, -ARM_M):
        for large in (ARM_M + 1j * SEPARATION_M, -ARM_M - 1j * SEPARATION_M):
            torque += small * (G * SOURCE_KG * (large - small) / abs(large - small) ** 3).imag
    return torque / (2 * ARM_M**2)


def spot_cm(
    time_s: np.ndarray, period_s: float, q: float, reversals_s: np.ndarray, start: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the spot's places and its shift. `start` is the first swing, in shifts."""
    omega, push = 2 * math.pi / period_s, acceleration_rad_s2()
    shift_rad = 2 * push / omega**2
    state, angle_rad = shift_rad * np.array([start[0] + 0.5, start[1] * omega]), []
    for first_s, last_s in pairwise([0, *reversals_s, time_s[-1] + 1]):
        motion = solve_ivp(
            lambda t, y, push=push: [y[1], push - omega / q * y[1] - omega**2 * y[0]],
            (first_s, last_s),
            state,
            "DOP853",
            dense_output=True,
            rtol=1e-9,
            atol=1e-14,
        )
        within_s = time_s[(time_s >= first_s) & (time_s < last_s)]
        angle_rad.append(motion.sol(within_s)[0] if len(within_s) else [])
        state, push = motion.y[:, -1], -push
    return 200 * SCREEN_M * np.concatenate(angle_rad), 200 * SCREEN_M * shift_rad


def sparse_record(seed: int) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the times and readings of one record, and the number of its reversals."""
    rng = np.random.default_rng(seed)
    while True:  # Half a period or more lies before the first reversal, and after the last.
        readings, count = round(30 * (200 / 30) ** rng.random()), rng.integers(1, 5)
        if readings / 6 > (fewest := 1.5 * count + 0.5):
            break
    periods, period_s = rng.uniform(fewest, readings / 6), rng.uniform(200, 700)
    slack = np.sort(rng.uniform(0, periods - fewest + 1, count))
    reversals_s = period_s * (0.5 + slack + 1.5 * np.arange(count))
    steps = rng.uniform(0.3, 1.7, readings - 1)
    time_s = np.r_[0, steps.cumsum()] * periods * period_s / steps.sum()
    start = rng.uniform(-1, 1, 2) * (seed % 4 > 0)  # One in four starts at rest.
    spot, shift = spot_cm(time_s, period_s, 3 * 10 ** rng.random(), reversals_s, start)
    drift = rng.uniform(-0.1, 0.1) * time_s / time_s[-1]
    return time_s, spot + shift * (drift + rng.normal(0, rng.uniform(0.01, 0.03), readings)), count


def save(path: Path, time_s: np.ndarray, spot: np.ndarray) -> None:
    header = "Time (s),Position (cm)"
    np.savetxt(path, np.c_[time_s, spot], "%.4f", ",", header=header, comments="")


def study(targets: Targets, path: Path, seeds: range) -> None:
    config, pulls, warned, counted = load_config(settings=SETTINGS), [], [], 0
    for seed in seeds:
        time_s, spot, count = sparse_record(seed)
        save(path, time_s, spot)
        try:
            found = fit_files([path], Selection())
        except InputError:
            continue
        if found.whole.shift and (result := record_result(found, config).G):
            pulls.append((result.value - G) / result.u)
            warned.append(bool(found.whole.warnings))
            counted += len(found.whole.reversals_s) == count
    sizes = np.abs(pulls)
    print(f"{len(seeds)} sparse records")
    targets.check("  with a G, %", 100 * len(pulls) / len(seeds), low=95)
    targets.check("  of those within 2u, %", 100 * np.mean(sizes < 2), low=90)
    targets.check("  beyond 5u without a warning", np.sum((sizes > 5) & ~np.array(warned)), high=0)
    targets.check("  largest |G − truth| / u", sizes.max())
    targets.check("  with the right number of reversals", counted)
    targets.check("  with a warning from the fit", sum(warned))


def million_rows(targets: Targets, path: Path, step_s: float, period_s: float, count: int) -> None:
    time_s = step_s * np.arange(1_000_000)
    reversals_s = time_s[-1] * np.arange(1, count + 1) / (count + 1)
    spot, shift = spot_cm(time_s, period_s, 20, reversals_s, np.array([1.0, 0.0]))
    save(path, time_s, spot + np.random.default_rng(0).normal(0, 0.02 * shift, len(spot)))
    settings = [f"--set={setting}" for setting in SETTINGS]
    command = [sys.executable, "-m", "bigg", "fit", str(path), "--json", *settings]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=path.parent, **pipes) as process:
        answer = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    print(f"A million rows: {time_s[-1] / period_s:.0f} periods, {count} reversals")
    targets.check("  CPU time of bigg fit, s", usage.ru_utime + usage.ru_stime, high=10)
    targets.check("  its memory, MB", usage.ru_maxrss / 1024, high=1000)
    targets.check("  reversals found", len(answer["reversals"]), count, count)
    targets.check("  (G − truth) / u_a", (answer["G"]["value"] - G) / answer["G"]["u_a"], -4, 4)


def main() -> None:
    targets = Targets()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "record.csv"
        study(targets, path, range(2000, 2200))
        troubled_records.study(targets, range(6000, 6400))
        million_rows(targets, path, 0.01, 600, 2)
        million_rows(targets, path, 0.5, 200, 40)
    targets.finish()


if __name__ == "__main__":
    main()
