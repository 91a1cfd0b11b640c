"""The running result. It is worked out here, in the monitor's process, so no run waits for it."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from bigg.analysis.analyze import analyze
from bigg.analysis.reduction.spans import CutSpan, FaultSpan, cuts_of, faults_of
from bigg.analysis.result.result import Result
from bigg.analysis.result.summary import corrected_for
from bigg.analysis.trends.row import Row
from bigg.core.child import Child, Service
from bigg.core.config import Config
from bigg.core.doubts import doubts_json
from bigg.core.errors import BiggError
from bigg.core.methods import METHODS
from bigg.core.printout import concise
from bigg.core.thinning import Columns
from bigg.recipes.cache import Kept, recalled
from bigg.recipes.campaigns import campaigns_of
from bigg.store import Store
from bigg.store.runs import Run

RETRY_S = 30.0  # After this a blind result may have been unblinded, and a failure may have passed.
REST = 2  # Between analyses, in units of their length: the run may share this computer.
LIVE_REST = 20  # The same for a run that goes on, whose result would be renewed without end.
WATCHED_S = 5.0  # With no request for so long, nobody is looking.
MOST_TICKS = 1_000_000  # A longer run is analysed in a process that gives its memory back.


@dataclass(frozen=True)
class Summary:
    """What the monitor shows of a result. It is blind if the result is."""

    shown: dict[str, Any]
    """As in status.json."""
    dwells: dict[str, Columns] = field(default_factory=dict)
    """By method: each dwell's torque_Nm, about their mean."""
    differences: dict[str, Columns] = field(default_factory=dict)
    """By method: difference_Nm."""
    swings: dict[str, Columns] = field(default_factory=dict)
    """By pair: each swing's k_F_rad, less their mean."""
    cuts: tuple[CutSpan, ...] = ()
    faults: tuple[FaultSpan, ...] = ()
    row: Row | None = None
    """As in `bigg trends`."""


class Results:
    """Gives the latest summary of a run at once, and renews it behind the scenes."""

    def __init__(self, store: Store, revise: Callable[[Config], Config]) -> None:
        self.store, self.revise = store, revise
        self._known: dict[tuple[str, bool], tuple[object, float, Summary]] = {}
        self._wanted: dict[tuple[str, bool], tuple[Run, float]] = {}  # The last comes first.
        self._rests_until_s: dict[str, float] = {}  # By uid.
        self._asked_s = -math.inf
        self._busy = threading.Lock()

    def latest(self, run: Run, until_s: float = math.inf) -> tuple[Summary, bool]:
        """Return the summary of the data up to `until_s`, and whether a newer one is on its way.

        Of those that are behind, the one asked for last is renewed first.
        """
        if not run.is_campaign:
            return Summary({"remark": "This plan does not measure G."}), False
        key = run.uid, until_s < math.inf
        version, expires_s, summary = self._known.get(key, (None, 0.0, Summary({})))
        is_behind = version != _version(run, until_s)
        if is_behind or time.monotonic() > expires_s:
            self._wanted.pop(key, None)
            self._wanted[key], self._asked_s = (run, until_s), time.monotonic()
            if self._busy.acquire(blocking=False):
                threading.Thread(target=self._work, daemon=True).start()
        return summary, is_behind

    def renew(self, run: Run, until_s: float = math.inf) -> None:
        """Analyse now. A failure becomes the summary's remark."""
        try:
            summary = self._summary(run, until_s)
        except BiggError as error:
            summary = Summary({"remark": f"No result. {error}"})
        except Exception as error:  # The readings and alarms must outlast any fault in here.
            summary = Summary({"remark": f"The analysis failed: {error!r}"})
        is_final = "remark" not in summary.shown and not summary.shown["blinded"]
        expires_s = math.inf if is_final else time.monotonic() + RETRY_S
        self._known[run.uid, until_s < math.inf] = _version(run, until_s), expires_s, summary

    def _summary(self, run: Run, until_s: float) -> Summary:
        (campaign,) = campaigns_of(run, store=self.store)
        campaign = replace(campaign, config=self.revise(campaign.recorded))
        compute = partial(_analyse, self.store.location, run.uid, campaign.config, until_s)
        if sum(record.count_rows("ticks") for record in run.records) > MOST_TICKS:
            compute = partial(in_own_process, compute)
        return compute() if until_s < math.inf else recalled(campaign, "monitor", compute)

    def _work(self) -> None:
        try:
            while self._wanted and time.monotonic() < self._asked_s + WATCHED_S:
                key, (run, until_s) = self._wanted.popitem()
                begun_s = time.monotonic()
                if run.status == "running" and begun_s < self._rests_until_s.get(run.uid, 0.0):
                    continue  # The page asks again.
                version, expires_s, _ = self._known.get(key, (None, 0.0, None))
                if version != _version(run, until_s) or begun_s > expires_s:
                    self.renew(run, until_s)
                    took_s = time.monotonic() - begun_s
                    self._rests_until_s[run.uid] = time.monotonic() + LIVE_REST * took_s
                    time.sleep(REST * took_s)
        finally:
            self._busy.release()


def _version(run: Run, until_s: float) -> object:
    return run.uids, run.status, run.dwells, run.notes, until_s


class Analyst(Service):
    def compute(self, compute: Callable[[], Kept]) -> Kept:
        return compute()


def in_own_process(compute: Callable[[], Kept]) -> Kept:
    with closing(Child(f"{__name__}:Analyst")) as child:
        return child.call("compute", compute)


def _analyse(location: str, uid: str, config: Config, until_s: float) -> Summary:
    run = Store(location).load(uid).until(until_s)
    faults = tuple(faults_of(run))
    try:
        result = analyze(run, config)
    except BiggError as error:
        remark = f"No result yet. {error}"
        return Summary({"dwells": len(run.dwells), "remark": remark}, faults=faults)
    dwells, differences, swings = {}, {}, {}
    for mode, signal in result.signals.items():
        dwells[mode] = _columns(signal.dwells, "torque_Nm", about_mean=True)
        differences[mode] = _columns(signal.differences, "difference_Nm", about_mean=False)
        for pair, own in signal.swings.groupby("pair") if len(signal.swings) else ():
            swings[f"k{pair}"] = _columns(own, "k_F_rad", about_mean=True)
    shown = {"dwells": len(run.dwells), **_figures(result)}
    cuts = tuple(cuts_of(run, result.exclusions))
    return Summary(shown, dwells, differences, swings, cuts, faults, Row.of(run, result))


def _columns(table: Any, name: str, about_mean: bool) -> Columns:
    values = table[name].to_numpy(float)
    return {"time_s": table["time_s"].to_numpy(float), name: values - about_mean * values.mean()}


def _figures(result: Result) -> dict[str, Any]:
    rows = []
    for mode, method in (result.methods or {result.mode: result}).items():
        if torque := method.torque_difference:
            name = f"ΔN, {METHODS[mode].title}" if result.methods else "ΔN"
            rows.append([name, f"{concise(torque.value, torque.u, 1e-9)} nN m"])
    rows += [[k, f"{concise(x.value, x.u, 1e-12)} pF/rad"] for k, x in result.gradients.items()]
    figures = {"blinded": result.blinded, "rows": rows, **doubts_json(result.doubts)}
    if G := result.G:
        u, u_a = (each / abs(G.value) * 1e6 for each in (G.u, G.u_a))
        figures["G"] = {
            "value": G.value,
            "u": G.u,
            "u_a": G.u_a,
            "text": concise(G.value, G.u, 1e-11),
            "note": f"Standard uncertainty {u:.0f} ppm, of which {u_a:.0f} ppm is statistical. "
            + corrected_for(result),
        }
    return figures
