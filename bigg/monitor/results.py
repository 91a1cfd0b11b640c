"""The running result. It is worked out here, in the monitor's process, so no run waits for it."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bigg.analysis.analyze import analyze
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.result.printout import concise
from bigg.analysis.result.result import Result
from bigg.core.config import Config
from bigg.core.errors import BiggError
from bigg.core.logbook import Note
from bigg.store import Store
from bigg.store.folder.notes import read_notes
from bigg.store.runs import CAMPAIGN_PLANS

MOST_DIFFERENCES = 400  # For each mode.
RETRY_S = 30.0  # After this a blind result may have been unblinded, and a failure may have passed.
REST = 2  # Between analyses, in units of their length: the run may share this computer.


class Results:
    """Gives the latest summary of a snapshot's run at once, and renews it behind the scenes."""

    def __init__(self, store: Store, revise: Callable[[Config], Config]) -> None:
        self._store, self._revise = store, revise
        self._known: dict[str, tuple[object, float, dict[str, Any]]] = {}
        self._busy = threading.Lock()

    def latest(self, name: str, snapshot: dict[str, Any]) -> dict[str, Any]:
        if snapshot["plan_name"] not in CAMPAIGN_PLANS:
            return {"remark": "This plan does not measure G."}
        version, expires_s, summary = self._known.get(name, (None, 0.0, {}))
        is_behind = version != self._version(snapshot)
        if (is_behind or time.monotonic() > expires_s) and self._busy.acquire(blocking=False):
            threading.Thread(target=self._work, args=(name, snapshot), daemon=True).start()
        return summary | {"updating": is_behind}

    def renew(self, name: str, snapshot: dict[str, Any]) -> None:
        """Analyse now. A failure becomes the summary's remark."""
        summary: dict[str, Any] = {}
        version = self._version(snapshot)
        try:
            run = self._store.load(snapshot["uid"])
            if snapshot["is_replay"] and snapshot["status"] == "running":
                run = _until(run, snapshot["told_s"])
            summary["dwells"] = len(run.dwells)
            summary |= _summarise(analyze(run, self._revise(run.config)))
        except BiggError as error:
            summary["remark"] = f"No result yet. {error}"
        except Exception as error:  # The readings and alarms must outlast any fault in here.
            summary["remark"] = f"The analysis failed: {error!r}"
        is_final = "remark" not in summary and not summary["blinded"]
        expires_s = math.inf if is_final else time.monotonic() + RETRY_S
        self._known[name] = version, expires_s, summary

    def _work(self, name: str, snapshot: dict[str, Any]) -> None:
        begun_s = time.monotonic()
        try:
            self.renew(name, snapshot)
            time.sleep(REST * (time.monotonic() - begun_s))
        finally:
            self._busy.release()

    def notes(self, snapshot: dict[str, Any]) -> list[Note]:
        """Return the run's logbook, as it is now."""
        try:
            return read_notes(self._store.streams_root / snapshot["uid"])[0]
        except OSError:
            return []  # The analysis says what is wrong with the store.

    def _version(self, snapshot: dict[str, Any]) -> object:
        return snapshot["begun_utc"], snapshot["told_s"], snapshot["status"], self.notes(snapshot)


def _until(run: RunData, time_s: float) -> RunData:
    return replace(
        run,
        dwells=run.dwells[run.dwells["end_s"] <= time_s],
        bridge=run.bridge[run.bridge["time_s"] <= time_s],
        environment=run.environment[run.environment["time_s"] <= time_s],
    )


def _summarise(result: Result) -> dict[str, Any]:
    """Return what the page shows of a result. It is blind if the result is."""
    rows, series = [], []
    for mode, method in (result.methods or {result.mode: result}).items():
        if torque := method.torque_difference:
            name = f"ΔN, {mode.replace('cav', 'Cav')}" if result.methods else "ΔN"
            rows.append([name, f"{concise(torque.value, torque.u, 1e-9)} nN m"])
        table = result.signals[mode].differences
        table = table[:: -math.ceil(len(table) / MOST_DIFFERENCES)][::-1]
        x, y = table["time_s"] / 3600, table["difference_Nm"] * 1e9
        series.append({"name": mode, "x": x.round(3).tolist(), "y": y.round(6).tolist()})
    rows += [[k, f"{concise(x.value, x.u, 1e-12)} pF/rad"] for k, x in result.gradients.items()]
    summary = {
        "blinded": result.blinded,
        "rows": rows,
        "differences": series,
        "warnings": list(result.warnings),
    }
    if G := result.G:
        u, u_a = (each / abs(G.value) * 1e6 for each in (G.u, G.u_a))
        summary["G"] = {
            "value": G.value,
            "u": G.u,
            "u_a": G.u_a,
            "text": concise(G.value, G.u, 1e-11),
            "note": f"Standard uncertainty {u:.0f} ppm, of which {u_a:.0f} ppm is statistical.",
        }
    return summary
