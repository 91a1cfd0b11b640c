"""What passing faults cost on the twin: 100 of every kind in six days, and 30 time-outs in two."""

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


def time_outs(count: int, last_s: float, seed: int) -> list[dict[str, Any]]:
    """Return silences of 20 s among the instruments that the loop can do without."""
    names = itertools.cycle(["thermometers", "gauge", "voltmeter1", "carousel", "voltmeter2"])
    times_s = (np.arange(count) + np.random.default_rng(seed).uniform(size=count)) * last_s / count
    return [
        {"kind": "timeout", "instrument": name, "at": float(at_s), "duration": 20}
        for name, at_s in zip(names, times_s, strict=False)
    ]


def campaign(
    seed: int, noise: float, faults: list[dict[str, Any]], duration_s: float = DURATION_S
) -> dict[str, Any]:
    config = load_config(settings={"twin.faults": faults, "twin.noise": noise})
    planned = sum(step.kind == "dwell" for step in remaining_steps(config, "servo", duration_s))
    with tempfile.TemporaryDirectory() as store:
        with Session(config, store, seed=seed) as session:
            session.RE(g_run(session.bench, duration=duration_s))
        run = session.store.load("latest")
    analysed = analyze(run)
    result, signal = analysed.to_json(), analysed.signals["servo"]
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
        "dwells_kept": len(signal.dwells) / planned,
        "differences": len(signal.differences),
        "error_ppm": (result["G"]["value"] / config.twin.G - 1) * 1e6,
        "u_a_ppm": result["G"]["u_a"] / config.twin.G * 1e6,
        "breaches": session.bench.simulation.breaches,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5, help="with noise, after one without")
    runs, growths = [], []
    for seed in range(parser.parse_args().seeds + 1):
        runs.append(campaign(seed, float(seed > 0), passing_faults(COUNT, 0.95 * DURATION_S, seed)))
        print(f"seed {seed}, noise {int(seed > 0)}:", runs[-1], flush=True)
        if seed:
            growths.append(runs[-1]["u_a_ppm"] / campaign(seed, 1.0, [])["u_a_ppm"] - 1)
            print(f"  u_a is {100 * growths[-1]:+.1f} % against no faults", flush=True)
    two_days_s = 2 * 86400
    with_time_outs, without = (
        campaign(1, 1.0, faults, two_days_s)["differences"]
        for faults in (time_outs(30, 0.95 * two_days_s, 1), [])
    )
    pulls = [abs(run["error_ppm"]) / run["u_a_ppm"] for run in runs[1:]]
    figures = [
        ("campaigns that did not succeed", sum(run["status"] != "success" for run in runs), 0),
        ("faults that never struck", sum(COUNT - run["struck"] for run in runs), 0),
        ("faults missing from the log", sum(len(run["unlogged"]) for run in runs), 0),
        ("breaches of an interlock", sum(len(run["breaches"]) for run in runs), 0),
        ("most dwells lost, in %", 100 * (1 - min(run["dwells_kept"] for run in runs)), 5),
        ("mean growth of u_a, in %", 100 * float(np.mean(growths or [0.0])), 10),
        ("differences lost to 30 time-outs, in %", 100 * (1 - with_time_outs / without), 5),
        ("error of G without noise, in ppm", abs(runs[0]["error_ppm"]), 1),
        ("worst error of G with noise, in u_a", max(pulls, default=0.0), 4),
    ]
    targets = Targets()
    for name, figure, most in figures:
        targets.check(name, figure, high=most)
    targets.finish()


if __name__ == "__main__":
    main()
