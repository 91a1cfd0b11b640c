"""Instruments as their last user left them: `bigg check` and a short campaign from each state."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from targets import Targets

from bigg import analyze, load_config
from bigg.core.clock import VirtualClock
from bigg.devices.safety.inspection import inspect
from bigg.devices.twin.serving.server import open_rack
from bigg.study.simulate import simulate

SHORT = [
    *("twin.noise=0", "twin.initial_swing=2e-5", "servo.setpoint=-9.6963e-5"),
    *("schedule.swings=1", "swing.periods=2", "schedule.dwell=3min", "schedule.move=20"),
    "analysis.estimator=balance",
]
DURATION = "70min"
# What a failed check must say about the setting that needs a hand.
ADVICE = {
    "autocollimator": "text protocol",
    "voltmeter1": "Terminals switch",
    "voltmeter2": "Terminals switch",
    "carousel": "1SN7",
    "gauge": "sensor off",
}


def used(state: int) -> list[str]:
    """Return the settings for a state in which a person has done what the check asked."""
    return [f"twin.start_state={state}", "twin.start_state_by_hand=false"]


def check(state: int) -> tuple[bool, bool]:
    """Return whether the check passed, and whether it named just what needs a hand."""
    config, clock = load_config(settings=[f"twin.start_state={state}"]), VirtualClock()
    rack = open_rack(config, clock)
    findings = inspect(config, rack.resource_manager(), clock)
    problems = {each.name: each.problem for each in findings if each.problem}
    is_right = set(problems) == set(rack.needing_a_hand) and not rack.breaches
    return not problems, is_right and all(ADVICE[name] in problems[name] for name in problems)


def on_the_twin(settings: list[str]) -> tuple[float, int]:
    """Return G, and the number of faults."""
    run = simulate(load_config(settings=SHORT + settings), duration=DURATION)
    return analyze(run).G.value, int((run.log["kind"] == "fault").sum())


def through_sockets(settings: list[str]) -> tuple[float, int]:
    """Return G, and the number of breaches. Here the loop's instruments are emulators too."""
    bigg = [sys.executable, "-m", "bigg"]
    given = [word for each in SHORT + settings for word in ("--set", each)]
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "bench.toml"
        emulate = [*bigg, "emulate", "--out", str(file), "--speed", "inf", "--json", *given]
        with subprocess.Popen(emulate, stdout=subprocess.PIPE) as emulator:
            try:
                while not file.exists() and emulator.poll() is None:
                    time.sleep(0.1)
                where = ["--config", str(file), "--store", f"{folder}/store", "--json"]
                result = subprocess.check_output([*bigg, "run", "--duration", DURATION, *where])
            finally:
                emulator.terminate()
            breaches = json.loads(emulator.communicate()[0])["breaches"]
    return json.loads(result)["G"]["value"], len(breaches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--states", type=int, default=100)
    parser.add_argument("--through-sockets", type=int, default=4)
    given, targets = parser.parse_args(), Targets()

    passed, is_right = zip(*map(check, range(given.states)), strict=True)
    targets.check("states in which the check passes", sum(passed))
    targets.check("  or names just what needs a hand", sum(is_right), low=given.states)
    for title, campaign, count, trouble in (
        ("on the twin", on_the_twin, given.states, "faults"),
        ("through sockets", through_sockets, given.through_sockets, "breaches"),
    ):
        if count:
            usual, _ = campaign([])
            values, troubles = zip(*(campaign(used(state)) for state in range(count)), strict=True)
            worst = max(abs(value / usual - 1) for value in values)
            targets.check(
                f"{count} campaigns {title}: largest change of G, ppm", 1e6 * worst, high=1
            )
            targets.check(f"  {trouble}", sum(troubles), high=0)
    targets.finish()


if __name__ == "__main__":
    main()
