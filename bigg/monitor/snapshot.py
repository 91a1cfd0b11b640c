"""The small file in which a run tells the monitor how it is doing, written and read."""

import json
import logging
import math
import os
import threading
import time
import weakref
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from event_model import unpack_event_page

from bigg.core import streams
from bigg.core.streamfile.reader import map_rows
from bigg.store.folder.journal import LOCK
from bigg.store.locks import is_held
from bigg.store.runs import Run

FOLDER = "monitor"
REPLAY = "replay-"
BEAT_S = 2.0
KEPT_FILES = 6
LONGEST_TEXT = 500
SILENT_S = 10.0
STALE_S = 30.0  # The loop's files are up to 5 s behind, and a busy computer adds to that.

_OF_A_TICK = ("time_s", "angle_rad", "setpoint_rad", "v1_V", "v2_V", "regime", "flags")
_STATUS = {"success": "success", "abort": "aborted", "fail": "failed"}
_log = logging.getLogger("bigg")

Snapshots = dict[str, dict[str, Any]]


class Snapshot:
    """A (name, document) callback that feeds `bigg monitor` on the store at `store_root`.

    Documents only change its memory. A thread writes the file every 2 s while a run is open,
    so it stays fresh through a long dwell, and costs a fast twin nothing. It never raises.

    On its own it shows a replay, whose readings end where the documents have come to. `live`
    makes it follow a run as it is written, and returns what no document tells, such as the phase.

    Examples
    --------
    >>> from bigg import Session, replay
    >>> from bigg.plans import g_run
    >>> with Session(seed=1) as session:
    ...     (uid,) = session.RE(g_run(session.bench, "cavendish", "2h"))
    >>> _ = replay(uid, Snapshot("bigg-data"))
    >>> Path(f"bigg-data/monitor/replay-{uid}.json").exists()
    True
    """

    def __init__(
        self,
        store_root: str | os.PathLike[str],
        live: Callable[[], dict[str, Any]] | None = None,
    ) -> None:
        self._root = Path(store_root)
        self._live = live
        self._state: dict[str, Any] = {}
        self._run_uid = ""
        self._streams: dict[str, str] = {}
        self._tick: tuple[dict[str, Any], float] = {}, 0.0  # The latest, and when it came.
        self._ended = threading.Event()
        self._writing = threading.Lock()
        self._has_failed = False

    def __call__(self, name: str, doc: Any) -> None:
        try:
            if name == "start" and "config" in doc:  # A stock plan has nothing to show.
                self._begin(doc)
            elif name == "descriptor" and doc["run_start"] == self._run_uid:
                self._streams[doc["uid"]] = doc["name"]
            elif name in ("event", "event_page") and doc["descriptor"] in self._streams:
                for event in unpack_event_page(doc) if name == "event_page" else [doc]:
                    self._note(self._streams[doc["descriptor"]], event["data"])
            elif name == "stop" and doc["run_start"] == self._run_uid:
                self._end(doc)
        except Exception as error:
            self._complain(error)

    def write(self) -> None:
        """Bring the file up to date now."""
        try:
            with self._writing:
                self._write()
        except Exception as error:
            self._complain(error)

    def close(self) -> None:
        """Take a replay that was given up halfway off the monitor."""
        with self._writing, suppress(OSError):
            state, self._state = self._state, {}
            self._ended.set()
            if state and state["is_replay"] and state["status"] == "running":
                self._path(state).unlink()

    def _begin(self, start: dict[str, Any]) -> None:
        state = state_at_start(start, is_replay=self._live is None)
        if "resumes" in start and self._state.get("uid") == state["uid"]:
            state |= {key: self._state[key] for key in ("told_s", "dwell")}
        self._ended.set()
        self._run_uid, self._streams, self._tick = start["uid"], {}, ({}, time.time())
        self._state, self._ended = state, threading.Event()
        beating = (weakref.ref(self), self._ended)
        threading.Thread(target=_beat, args=beating, name="snapshot", daemon=True).start()
        self.write()
        self._forget_old_runs()

    def _note(self, stream: str, row: dict[str, Any]) -> None:
        changes: dict[str, Any] = {}
        if stream == "primary" and "end_s" in row and "position" in row:
            means = {key: row[key] for key in ("angle_rad", "v1_V", "v2_V") if key in row}
            changes = {
                "told_s": float(row["end_s"]),
                "phase": f"{row.get('mode')} dwell, {row['position']}",
                "dwell": {key: float(x) for key, x in means.items() if math.isfinite(x)},
                "faults": {},  # What outlasts a dwell is among the bench's outages.
            }
        elif stream == "log":
            kind, text = str(row["kind"]), shortened(f"{row['source']}: {row['message']}")
            changes = {"told_s": max(float(row["time_s"]), self._state["told_s"])}
            if kind == "block":
                changes["phase"] = "gradient block"
            faults = changes["faults"] = dict(self._state["faults"])
            if kind == "fault":
                faults[str(row["source"])] = text
            elif kind == "recovery":
                for source in str(row["source"]).split(", "):
                    faults.pop(source, None)
        self._state = self._state | changes  # Anew, so that the thread never sees half a change.

    def _end(self, stop: dict[str, Any]) -> None:
        status, reason = _STATUS[stop["exit_status"]], shortened(stop.get("reason", ""))
        self._state = self._state | {"status": status, "fault": reason}
        self._ended.set()
        self.write()

    def _write(self) -> None:
        state, now = self._state, time.time()
        if not state:
            return
        found = readings(self._root / "runs" / state["run_uid"], played_until_s(state))
        if found["tick"] != self._tick[0]:
            self._tick = found["tick"], now
        state = state | found | {"written_utc": now, "read_utc": self._tick[1]}
        if self._live and state["status"] == "running":
            state |= self._live()
        path = self._path(state)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(json.dumps(state, separators=(",", ":")), "utf-8")
        draft.replace(path)

    def _path(self, state: dict[str, Any]) -> Path:
        # A replay has a file of its own, so that it never takes the place of the run itself.
        return self._root / FOLDER / f"{REPLAY * state['is_replay']}{state['uid']}.json"

    def _forget_old_runs(self) -> None:
        with suppress(OSError):  # Another process may be doing the same.
            paths = sorted((self._root / FOLDER).iterdir(), key=lambda each: each.stat().st_mtime)
            for path in paths[:-KEPT_FILES]:
                path.unlink()

    def _complain(self, error: Exception) -> None:
        if not self._has_failed:
            _log.warning("The monitor's snapshot was not updated, and the run goes on: %r", error)
        self._has_failed = True


def state_at_start(start: dict[str, Any], is_replay: bool) -> dict[str, Any]:
    """Return what a start document tells the monitor."""
    label = start.get("program")
    return {
        "uid": start.get("campaign") if "resumes" in start else start["uid"],
        "run_uid": start["uid"],
        **{key: start.get(key) for key in ("plan_name", "mode", "bench", "duration_s")},
        "note": shortened(start.get("note", "")),
        "program": label if isinstance(label, dict) else None,
        "is_replay": is_replay,
        "is_blind": bool(start.get("config", {}).get("blinding", {}).get("enabled")),
        "begun_utc": time.time(),
        "status": "running",
        "phase": "starting",
        "told_s": 0.0,  # The campaign's time in the latest event.
        "dwell": {},
        "faults": {},  # By source, until it recovers.
        "fault": "",  # Why the run has ended.
    }


def played_until_s(state: dict[str, Any]) -> float:
    """Return how far a replay has come. Any other run may show all that it has stored."""
    return state["told_s"] if state["is_replay"] and state["status"] == "running" else math.inf


def readings(folder: Path, until_s: float = math.inf) -> dict[str, Any]:
    """Return the last tick and environment row up to `until_s`, from a run's stream files.

    It asks no instrument, and touches few rows, so it costs the same on any day.
    """
    ticks = map_rows(folder, "ticks", streams.TICKS)
    environment = map_rows(folder, "environment", streams.ENVIRONMENT)
    return {
        "tick": _last_row(ticks, _OF_A_TICK, until_s),
        "environment": _last_row(environment, environment.dtype.names or (), until_s),
    }


def _last_row(rows: np.ndarray, names: tuple[str, ...], until_s: float) -> dict[str, float | None]:
    count = bisect_right(rows["time_s"], until_s)  # searchsorted would copy the column.
    there = (rows.dtype.names or ()) if count else ()  # Imported data may lack columns.
    values = {name: float(rows[name][count - 1]) for name in names if name in there}
    return {name: x if math.isfinite(x) else None for name, x in values.items()}


def programme_lock(store_root: Path, programme_id: str) -> Path:
    """Return the lock that a programme's process holds, also between its runs."""
    return store_root / "programmes" / f"{programme_id}.lock"


def _beat(reference: "weakref.ref[Snapshot]", ended: threading.Event) -> None:
    """Write until the run ends, or until an abandoned replay's snapshot is let go of."""
    while not ended.wait(BEAT_S) and (snapshot := reference()):
        snapshot.write()
        del snapshot


def shortened(text: object) -> str:
    text = str(text or "")
    return text if len(text) <= LONGEST_TEXT else text[: LONGEST_TEXT - 1] + "…"


def age_s(snapshot: dict[str, Any], key: str = "written_utc") -> float:
    return time.time() - snapshot[key]


def read_snapshots(root: Path) -> Snapshots:
    """Return the store's snapshots by name, the one that matters most first."""
    found = {}
    for path in (root / FOLDER).glob("*.json"):
        try:
            snapshot = json.loads(path.read_bytes())
            is_silent = snapshot["status"] == "running" and age_s(snapshot) > SILENT_S
            if is_silent and snapshot["is_replay"]:
                continue  # It was given up, and that is no cause for alarm.
            # A run that ends in good order lets go of its lock before it tells its snapshot.
            if is_silent and not is_held(root / "runs" / snapshot["run_uid"] / LOCK):
                snapshot["status"] = "interrupted"
        except (OSError, ValueError, KeyError, TypeError):
            continue  # Just deleted, or torn by a power cut.
        found[path.stem] = snapshot
    real = [each for each in found.values() if each["bench"] != "twin" and not each["is_replay"]]
    on_bench = max(real, key=lambda each: each["begun_utc"], default=None)

    def rank(name: str) -> tuple[bool, bool, float]:
        each = found[name]
        # No twin or replay may hide the real bench while it runs, or after it has come to grief.
        is_urgent = each["status"] in ("running", "interrupted", "failed") and each is on_bench
        return is_urgent, each["status"] == "running" and age_s(each) < STALE_S, each["begun_utc"]

    return {name: found[name] for name in sorted(found, key=rank, reverse=True)}


def snapshot_of_stored(run: Run, streams_root: Path) -> dict[str, Any]:
    """Return what the run's last snapshot would have said."""
    return {
        **state_at_start(run.records[-1].start, is_replay=False),
        **readings(streams_root / run.uids[-1]),
        "status": run.status,
        "phase": "running",
        "fault": shortened((run.stop or {}).get("reason")) * (run.status != "interrupted"),
        "written_utc": time.time(),
        "read_utc": time.time(),
    }
