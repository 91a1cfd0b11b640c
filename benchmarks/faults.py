"""Six days on the twin with 100 passing faults of every kind: bias, dwells kept, faults logged."""

import argparse
import itertools
import tempfile
from typing import Any

import numpy as np
from targets import Targets

from bigg import Session, analyze, load_config
from bigg.core.config.faults import LINK_KINDS
from bigg.core.schedule import remaining_steps
from bigg.devices.drivers import INSTRUMENTS
from bigg.plans import g_run

OTHER_KINDS = ("lost_beam", "earthquake", "stuck_carousel", "stuck_relay", "temperature_step")
# Whom the log may blame. Relays and thermometers share a frame; a dead DAC shows in the drive.
SOURCES = {
    "lost_beam": {"autocollimator"},
    "earthquake": {"pendulum"},
    "stuck_carousel": {"carousel"},
    "stuck_relay": {"relays", "bridge", "servo"},
    "temperature_step": {"environment"},
    "relays": {"relays", "thermometers"},
    "thermometers": {"relays", "thermometers"},
}
DURATION_S = 6 * 86400
COUNT = 100


def passing_faults(count: int, last_s: float, seed: int) -> list[dict[str, Any]]:
    """Return faults of all kinds and instruments in turn, each clearing within a minute."""
    rng = np.random.default_rng(seed)
    links = [{"kind": k, "instrument": i} for k, i in itertools.product(LINK_KINDS, INSTRUMENTS)]
    kinds = links + [{"kind": kind} for kind in OTHER_KINDS] * 4
    chosen = list(itertools.islice(itertools.cycle(kinds), count))
    times_s = (rng.permutation(count) + rng.uniform(0.2, 0.8, count)) * last_s / count
    return [
        {**kind, "at": float(at_s), "duration": float(rng.uniform(10, 60))}
        for kind, at_s in zip(chosen, times_s, strict=True)
    ]


def campaign(seed: int, noise: float) -> dict[str, Any]:
    faults = passing_faults(COUNT, 0.95 * DURATION_S, seed)
    config = load_config(settings={"twin.faults": faults, "twin.noise": noise})
    planned = sum(step.kind == "dwell" for step in remaining_steps(config, "servo", DURATION_S))
    with tempfile.TemporaryDirectory() as store:
        with Session(config, store, seed=seed) as session:
            session.RE(g_run(session.bench, duration=DURATION_S))
        run = session.store.load("latest")
    result = analyze(run).to_json()
    logged = run.log[run.log["kind"] == "fault"]
    unlogged = []
    for time_s, fault in session.bench.simulation.faults.struck:
        name = fault.instrument or fault.kind
        soon = logged[logged["time_s"].between(time_s - 10, time_s + 1800)]
        if not set(soon["source"]) & SOURCES.get(name, {name}):
            unlogged.append(f"{fault.kind} of {name} at {time_s:.0f} s")
    return {
        "status": run.metadata["status"],
        "struck": len(session.bench.simulation.faults.struck),
        "unlogged": unlogged,
        "dwells_kept": len(run.dwells) / planned,
        "error_ppm": (result["G"]["value"] / config.twin.G - 1) * 1e6,
        "u_a_ppm": result["G"]["u_a"] / config.twin.G * 1e6,
        "breaches": session.bench.simulation.breaches,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="with noise, after one without")
    runs = []
    for seed in range(parser.parse_args().seeds + 1):
        runs.append(campaign(seed, noise=float(seed > 0)))
        print(f"seed {seed}, noise {int(seed > 0)}:", runs[-1], flush=True)
    pulls = [abs(run["error_ppm"]) / run["u_a_ppm"] for run in runs[1:]]
    figures = [
        ("campaigns that did not succeed", sum(run["status"] != "success" for run in runs), 0),
        ("faults that never struck", sum(COUNT - run["struck"] for run in runs), 0),
        ("faults missing from the log", sum(len(run["unlogged"]) for run in runs), 0),
        ("breaches of an interlock", sum(len(run["breaches"]) for run in runs), 0),
        ("most dwells lost, in %", 100 * (1 - min(run["dwells_kept"] for run in runs)), 25),
        ("error of G without noise, in ppm", abs(runs[0]["error_ppm"]), 3),
        ("worst error of G with noise, in u_a", max(pulls, default=0.0), 4),
    ]
    targets = Targets()
    for name, figure, most in figures:
        targets.check(name, figure, high=most)
    targets.finish()


if __name__ == "__main__":
    main()
