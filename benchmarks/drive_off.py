"""Every fault of every instrument in every phase of a campaign: for how long is the drive loose?

The drive is loose while a transformer gives over 0.1 V, and either that is not the voltage that
the loop commands, or the DAC does not follow the loop, or the loop has no angle. This is read from
the twin's own state, five times a second, and not from anything that the bench reports.
"""

import argparse
import itertools
import logging
import math
import random
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bluesky.utils import DuringTask
from targets import Targets

from bigg import load_config
from bigg.core.config.twin import LINK_KINDS
from bigg.core.errors import Fault
from bigg.devices.bench import Bench
from bigg.devices.drivers import INSTRUMENTS
from bigg.plans import g_run
from bigg.plans.support.recovery import LastingFault
from bigg.servo import Regime
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine

SETTINGS = {"schedule.swings": 1, "schedule.dwell": "10min", "schedule.settle": "2min"}
DURATION_S = 7200.0
OUTAGE_S = 120.0  # Longer than watch.grace.
STEP_S = 0.2
TO_BLAME = {
    "lost_beam": "autocollimator",
    "earthquake": "pendulum",
    "stuck_carousel": "carousel",
    "stuck_relay": "relays",
    "temperature_step": "environment",
}
FAULTS = [{"kind": kind} for kind in TO_BLAME] + [
    {"kind": kind, "instrument": name} for name, kind in itertools.product(INSTRUMENTS, LINK_KINDS)
]


SAME_FRAME = {"relays", "thermometers"}  # One instrument, named for the card that was asked.


class Seen(Exception):
    """Ends a campaign in which nothing more is to be seen."""


class Outcome(NamedTuple):
    loose_s: float
    """The longest time for which the drive was loose."""
    is_named: bool
    """Whether the log names the right source, or the fault never struck."""
    breaches: int


def campaign(faults: list[dict[str, Any]], observe: Any, sources: set[str]) -> Bench:
    """Run a short campaign in both modes, and put the sources of its faults in `sources`.

    `observe(bench)` is called after each step of time, and returns how far the next may reach.
    """

    def keep(name: str, event: Any) -> None:
        if event["data"].get("kind") == "fault":
            sources.add(event["data"]["source"])

    config = load_config(settings=SETTINGS | {"twin.faults": faults})
    with tempfile.TemporaryDirectory() as root, suppress(Fault, LastingFault, Seen):
        bench: Any = open_bench(config, Path(root), seed=1)
        advance, world = bench.clock.advance, bench.simulation.world

        def in_steps(time_s: float) -> None:
            while world.time_s < time_s:
                advance(min(time_s, observe(bench)))

        bench.clock.advance, bench.runner.kept_streams = in_steps, ()
        with bench:
            engine = Engine(bench, context_managers=[], during_task=DuringTask())
            engine.subscribe(keep, "event")
            engine(g_run(bench, "both", DURATION_S))
    return bench


@cache
def phases() -> dict[str, float]:
    """Return a moment shortly after each phase of a campaign first begins."""
    begins: dict[str, float] = {}

    def observe(bench: Any) -> float:
        world, activity = bench.simulation.world, bench.recorder.activity.get()
        regime = Regime(int(bench.runner.state()["regime"])).name.lower()
        what = activity.split()[0].replace("finding", "start")
        doing = "moving" if world.carousel_moving() else regime
        begins.setdefault(f"{what}, {doing}", world.time_s)
        return world.time_s + 1

    campaign([], observe, set())
    return {name: time_s + 3 for name, time_s in begins.items() if not name.startswith("idle")}


def suffer(fault: dict[str, Any], at_s: float) -> Outcome:
    """Let one fault strike at or after `at_s`."""
    longest_s, since_s, is_ending = 0.0, math.inf, False
    culprit, sources = fault.get("instrument") or TO_BLAME[fault["kind"]], set[str]()
    culprits = SAME_FRAME if culprit in SAME_FRAME else {culprit}

    def observe(bench: Any) -> float:
        nonlocal longest_s, since_s, is_ending
        world, state = bench.simulation.world, bench.runner.state()
        volts = [world.drive_V(channel) for channel in (0, 1)]
        is_wrong = any(abs(v - state[f"v{n}_V"]) > 1 for n, v in enumerate(volts, 1))
        is_blind = world.w["dac_frozen"] or math.isnan(world.reading_rad())
        is_loose = max(volts) > 0.1 and (is_wrong or is_blind)
        since_s = min(since_s, world.time_s) if is_loose else math.inf
        longest_s = max(longest_s, world.time_s - since_s + STEP_S)
        struck = bench.simulation.struck
        is_over = struck and world.time_s > struck[0][0] + OUTAGE_S + 30 and not is_loose
        if is_over and culprits & sources and not is_ending:
            is_ending = True
            raise Seen
        if is_over or not struck:  # A fault strikes at its time, or between two steps.
            return at_s + 1e-3 if world.time_s < at_s else world.time_s + 5
        return world.time_s + STEP_S

    rack = campaign([fault | {"at": at_s, "duration": OUTAGE_S}], observe, sources).simulation
    is_named = bool(culprits & sources) or not rack.struck
    return Outcome(longest_s, is_named, len(rack.breaches))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="try only every nth case")
    logging.disable()  # The engine would print the traceback of each ending.
    cases = list(itertools.product(FAULTS, phases().items()))[:: parser.parse_args().every]
    print(f"{len(FAULTS)} faults; phases:", "; ".join(phases()), flush=True)
    outcomes = []
    random.Random(0).shuffle(cases)  # So that a run that is cut short is a fair sample.
    for fault, (phase, at_s) in cases:
        outcomes.append(outcome := suffer(fault, at_s))
        if outcome.loose_s > 10 or not outcome.is_named or outcome.breaches:
            print(*fault.values(), "in", phase, outcome, flush=True)
        if len(outcomes) % 50 == 0:
            longest_s = max(each.loose_s for each in outcomes)
            print(f"{len(outcomes)} of {len(cases)}: at most {longest_s:.1f} s", flush=True)
    targets = Targets()
    targets.check("cases", len(outcomes))
    targets.check("longest loose drive, in s", max(x.loose_s for x in outcomes), high=10)
    targets.check("logs that lack the right source", sum(not x.is_named for x in outcomes), high=0)
    targets.check("breaches of an interlock", sum(x.breaches for x in outcomes), high=0)
    targets.finish()


if __name__ == "__main__":
    main()
