"""Reading the snapshots of a store, and making one for a run that has none."""

import json
import time
from pathlib import Path
from typing import Any

from bigg.monitor.snapshot import FOLDER, readings, shortened, state_at_start
from bigg.store.folder.journal import LOCK
from bigg.store.locks import is_held
from bigg.store.runs import Run

SILENT_S = 10.0
STALE_S = 30.0  # The loop's files are up to 5 s behind, and a busy computer adds to that.

Snapshots = dict[str, dict[str, Any]]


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
