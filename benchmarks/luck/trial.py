"""One seed, from the guess to G, as an experimenter would go; and the rules that must hold."""

import hashlib
import io
import itertools
import math
import tempfile
import time
import traceback
from contextlib import redirect_stderr
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd
import tomlkit

import bigg
from bigg.analysis.reduction.run_data import RunData
from bigg.commands import conclusion
from bigg.core.errors import BiggError, Fault
from bigg.devices.bench import Bench
from bigg.store import Store
from bigg.unattended.request import BenchUnsafe, EndedEarly
from luck.computer import Computer, step_of
from luck.draw import PAPER, Draw

RULES = ("interlock", "lost", "endless", "wrong", "unrepeatable", "crash")
GROUNDED = {"1-ground", "2-ground", "3-ground"}
WRONG_U = 5
LINGERING_S = 120.0  # A run may give up this long after a fault has cleared: it retries so rarely.


@dataclass
class Row:
    """What became of a seed. `broken` says how, for each rule that did not hold."""

    seed: int
    mode: str = ""
    period_s: float = math.nan
    is_unlucky: bool = False
    is_programme: bool = False
    faults: int = 0
    kills: int = 0
    power_cuts: int = 0
    dwells_reported: int = 0
    stopped: str = ""
    """The message, if there is no G."""
    error: float = math.nan
    u: float = math.nan
    u_a: float = math.nan
    forecast: float = math.nan
    differences: int = 0
    doubts: list[str] = field(default_factory=list)
    tables: str = ""
    """Their digest."""
    is_repeated: bool = False
    cpu_s: float = 0.0
    broken: dict[str, str] = field(default_factory=dict)

    @property
    def is_doubted(self) -> bool:
        """A doubt that only tells of the bad luck itself must not excuse a wrong G."""
        is_routine = {"logged_faults": self.faults > 0, "damaged": self.power_cuts > 0}
        return not all(is_routine.get(code) for code in self.doubts)


def trial(seed: int, is_repeated: bool = False, folder: Path | None = None) -> Row:
    """Play a seed, and again if it `is_repeated`. Given a `folder`, keep and show everything."""
    started_s = time.process_time()
    row = _played(seed, folder)
    row.cpu_s, row.is_repeated = time.process_time() - started_s, is_repeated
    if is_repeated and _played(seed, None).tables != row.tables:
        row.broken["unrepeatable"] = "a second time gave other tables"
    return row


def _played(seed: int, folder: Path | None) -> Row:
    if not folder:
        with tempfile.TemporaryDirectory() as own, redirect_stderr(io.StringIO()):
            return _played(seed, Path(own))
    draw = Draw(seed)
    row = Row(seed, draw.mode, is_unlucky=draw.is_unlucky, is_programme=draw.is_programme)
    with Computer(folder / "store", draw.disk) as computer, patch.object(conclusion, "_plot"):
        try:
            _measure(draw, folder, computer, row)
        except BiggError as error:
            row.stopped = str(error)
        except Exception:
            row.broken["crash"] = traceback.format_exc(-3)
    if computer.is_overdue:
        row.broken["endless"] = f"still at work after {computer.deadline_s:.0f} s"
    for bench in computer.benches:
        row.faults += len(bench.simulation.struck)
        if bench.simulation.breaches:
            row.broken["interlock"] = bench.simulation.breaches[0]
    if computer.benches and not _is_parked(computer.benches[-1]):
        row.broken["interlock"] = "the bench was left unparked"
    row.power_cuts = sum(death.is_power_cut for death in computer.died)
    row.kills, row.dwells_reported = len(computer.died) - row.power_cuts, len(computer.reported)
    if abs(row.error) > WRONG_U * row.u and not row.is_doubted:
        row.broken["wrong"] = f"G is off by {row.error / row.u:.1f} u, with no doubt"
    row.tables = _digest(Store(folder / "store"))
    return row


def _measure(draw: Draw, folder: Path, computer: Computer, row: Row) -> None:
    guess, file, store = draw.balance(), folder / "balance.toml", folder / "store"
    row.period_s = 1 / guess["pendulum.frequency"] / (1 + guess["twin.frequency_error"])
    guess["twin.faults"] = draw.commissioning_faults(row.period_s)
    computer.deadline_s = 2 * 86400
    commissioned = bigg.commission(out=file, seed=row.seed, set=guess, store=store)
    if any(doubt.code == "settings_refused" for doubt in commissioned.doubts):
        row.mode = "servo"

    settings = draw.schedule(commissioned.config)
    duration_s = draw.duration_s(bigg.load_config(file, settings), row.mode)
    settings["twin.faults"], computer.deaths = draw.troubles(duration_s)
    computer.deadline_s = 2 * duration_s + 6 * 3600
    campaign = {"mode": row.mode, "duration": duration_s}
    row.forecast = bigg.forecast(**campaign, config=file, set=settings).u_a_relative
    if draw.is_programme:
        steps = 2 * [{"plan": "g_run", **campaign}]
        campaign = {"program": folder / "programme.toml"}
        campaign["program"].write_text(tomlkit.dumps({"steps": steps}))
    begin = partial(
        bigg.run, **campaign, config=file, set=settings, seed=row.seed + 10**6, store=store
    )
    result = _carried_to_its_end(begin, Store(store), computer, row)
    if draw.is_programme:
        if result.failure:
            row.broken["endless"] = f"with no fault: {result.failure}"
        if problems := [step.problem for step in result.steps if not step.result]:
            raise BiggError(problems[0])
        result = result.steps[-1].result

    G, truth = result.G, PAPER.twin.G
    row.error, row.u, row.u_a = G.value / truth - 1, G.u / truth, G.u_a / truth
    row.differences = sum(len(signal.differences) for signal in result.signals.values())
    row.doubts = [doubt.code for doubt in result.doubts]


def _carried_to_its_end(begin: Any, store: Store, computer: Computer, row: Row) -> Any:
    """Resume after each death, and after each fault that outlasted the run's patience."""
    while True:
        has_begun = any(run.is_campaign for run in store.runs())
        result, ending, opened = None, None, len(computer.benches)
        try:
            result = bigg.resume(store=store.location) if has_begun else begin()
        except Exception as error:
            ending = error
        if is_dead := computer.is_dead:
            computer.restart()
        if loss := _loss(store, computer.reported):
            row.broken["lost"] = loss
        if is_dead:
            continue
        if ending is None:
            return result
        if computer.is_overdue or len(computer.benches) == opened:
            raise ending
        bench = computer.benches[-1]
        if isinstance(ending, Fault) and _has_fault(bench):  # The bench could not be opened.
            computer.not_before_s = bench.clock.now() + LINGERING_S
        elif not isinstance(ending, EndedEarly | Fault):
            raise ending
        elif not _has_fault(bench):
            rule = "interlock" if isinstance(ending, BenchUnsafe) else "endless"
            row.broken[rule] = f"with no fault left: {ending}"
            raise ending


def _has_fault(bench: Bench) -> bool:
    struck, now_s = bench.simulation.struck, bench.clock.now()
    return any(now_s < at_s + fault.duration + LINGERING_S for at_s, fault in struck)


def _is_parked(bench: Bench) -> bool:
    """By the twin's own state. An instrument that is still faulty cannot be made to obey."""
    world = bench.simulation.world
    is_dead = max(world.drive_V(0), world.drive_V(1)) < 0.1
    return (is_dead and world.contacts == GROUNDED) or _has_fault(bench)


def _loss(store: Store, reported: list[tuple[int, dict[str, Any]]]) -> str:
    """Name a dwell that was reported done, and whose row or ticks the store does not have."""
    for step, group in itertools.groupby(reported, key=lambda pair: pair[0]):
        own = [run for run in store.runs() if run.is_campaign and step_of(run.start) == step]
        if len(own) != 1:
            return f"the store has {len(own)} campaigns for step {step}"
        if loss := _lost_dwell(store.load(own[0]), [dwell for _, dwell in group]):
            return loss
    return ""


def _lost_dwell(run: RunData, reported: list[dict[str, Any]]) -> str:
    stored = set(zip(run.dwells["start_s"], run.dwells["angle_rad"], strict=True))
    for dwell in reported:
        start_s, end_s = dwell["start_s"], dwell["end_s"]
        if (start_s, dwell["angle_rad"]) not in stored:
            return f"the dwell from {start_s:.0f} s is gone"
        ticks = run.ticks["time_s"].between(start_s, end_s).sum()
        if ticks < (end_s - start_s) / run.config.tick_s - 3:
            return f"the dwell from {start_s:.0f} s has only {ticks} ticks"
    return ""


def _digest(store: Store) -> str:
    digest = hashlib.sha256()
    for run in map(store.load, store.runs()):
        for table in (run.dwells, run.ticks, run.bridge, run.environment, run.log):
            own = table.drop(columns="utc_s", errors="ignore")  # The host's date.
            digest.update(pd.util.hash_pandas_object(own).to_numpy())
    return digest.hexdigest()[:16]
