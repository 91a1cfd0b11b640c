"""What the page says: a store's snapshots, judged and put into words."""

import json
import time
from pathlib import Path
from typing import Any

from bigg.core.streams import ENVIRONMENT, Flag
from bigg.core.units import format_duration
from bigg.monitor.results import Results
from bigg.monitor.snapshot import FOLDER
from bigg.servo import Regime
from bigg.store.folder.journal import LOCK
from bigg.store.locks import is_held

SILENT_S = 10.0
STALE_S = 30.0  # The loop's files are up to 5 s behind, and a busy computer adds to that.

_LOCKS = {
    Regime.FREE: "free",
    Regime.LOCKED: "locked",
    Regime.PUMPING: "pumping a swing",
    Regime.MANUAL: "manual",
    Regime.CAPTURING: "capturing",
    Regime.TRIPPED: "tripped",
}
_FLAGS = {  # Those that never belong to an ordinary capture.
    Flag.ANGLE_LOST: "The autocollimator gives no angle.",
    Flag.VOLTAGE_LOST: "A voltmeter gives no reading.",
}
_SENSORS = ("disc", "carousel", "room")
_ENDINGS = {"success": "finished", "aborted": "stopped", "failed": "failed"}

Snapshots = dict[str, dict[str, Any]]


def read_snapshots(root: Path) -> Snapshots:
    """Return the store's snapshots by name, the one that matters most first."""
    found = {}
    for path in (root / FOLDER).glob("*.json"):
        try:
            snapshot = json.loads(path.read_bytes())
            is_open = snapshot["status"] == "running" and not snapshot["is_replay"]
            # A run that ends in good order lets go of its lock before it tells its snapshot.
            is_silent = is_open and _age_s(snapshot) > SILENT_S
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
        return is_urgent, each["status"] == "running" and _age_s(each) < STALE_S, each["begun_utc"]

    return {name: found[name] for name in sorted(found, key=rank, reverse=True)}


def status(snapshots: Snapshots, wanted: str, results: Results) -> dict[str, Any]:
    """Return all that the page shows of the snapshot named `wanted`, or else of the first."""
    if not snapshots:
        return {"name": None}
    name = wanted if wanted in snapshots else next(iter(snapshots))
    snapshot = snapshots[name]
    result = results.latest(name, snapshot)
    is_blind = bool(result.get("blinded", snapshot["is_blind"]))
    elapsed_s = max(snapshot["told_s"], snapshot["tick"].get("time_s") or 0.0)
    duration_s, is_running = snapshot["duration_s"], snapshot["status"] == "running"
    progress = [
        format_duration(elapsed_s) + (f" of {format_duration(duration_s)}" if duration_s else "")
    ]
    if duration_s and is_running:
        progress.append(f"{format_duration(max(duration_s - elapsed_s, 0))} left")
    if "dwells" in result:
        progress.append(f"{result['dwells']} dwell{'s' * (result['dwells'] != 1)} done")
    fraction = min(elapsed_s / duration_s, 1) if duration_s else 0
    return {
        "name": name,
        "title": _title(snapshot),
        "runs": [
            {"name": key, "text": f"{_title(x)}: {_state(x)}"} for key, x in snapshots.items()
        ],
        "state": _state(snapshot),
        "about": ", ".join(
            filter(None, [snapshot["plan_name"], snapshot["mode"], snapshot["bench"]])
        ),
        "simulated": snapshot["bench"] in ("twin", "emulated"),
        "blinded": is_blind,
        "note": snapshot["note"],
        "stale": _staleness(snapshot),
        "alarms": _alarms(snapshot),
        "phase": snapshot["phase"] if is_running else _state(snapshot),
        "progress": " · ".join(each.replace(" ", "\xa0") for each in progress),
        "fraction": 1 if snapshot["status"] == "success" else fraction,
        "readings": _readings(snapshot, is_blind),
        "environment": _environment(snapshot["environment"]),
        "result": result,
        "angles": _series(snapshot["angles"], {"angle": "angle_rad"}, 1e6, 0.0),
        "temperatures": _series(
            snapshot["temperatures"], {each: f"{each}_K" for each in _SENSORS}, 1.0, -273.15
        ),
        "logbook": [[x.date, x.subject, x.text] for x in reversed(results.notes(snapshot))],
        "log": [
            [format_duration(row["time_s"]), row["kind"], row["text"]]
            for row in reversed(snapshot["log"])
        ],
    }


def _age_s(snapshot: dict[str, Any], key: str = "written_utc") -> float:
    return time.time() - snapshot[key]


def _title(snapshot: dict[str, Any]) -> str:
    return f"{'Replay of' if snapshot['is_replay'] else 'Run'} {snapshot['uid'][:8]}"


def _state(snapshot: dict[str, Any]) -> str:
    if snapshot["status"] != "running":
        return _ENDINGS.get(snapshot["status"], snapshot["status"])
    if _staleness(snapshot):
        return "stale"
    return "paused" if snapshot.get("is_paused") else "running"


def _staleness(snapshot: dict[str, Any]) -> str:
    """Return why what is shown is not the present, or "" if it is."""
    age = format_duration(round(max(_age_s(snapshot), 0)))
    if snapshot["status"] == "interrupted":
        return f"Stale: the run's process died about {age} ago, and these are its last values."
    if snapshot["status"] != "running":
        return f"The run ended {age} ago, and these are its last values."
    if _age_s(snapshot) > STALE_S:
        return f"Stale: no word from the run for {age}. It may hang, or its disk may be full."
    # The twin's time stands still in a pause, and a replay has readings only with its events.
    is_ticking = snapshot["bench"] != "twin" and not snapshot["is_replay"]
    if is_ticking and (silent_s := _age_s(snapshot, "read_utc")) > STALE_S:
        return f"Stale: the loop has recorded no reading for {format_duration(round(silent_s))}."
    return ""


def _alarms(snapshot: dict[str, Any]) -> list[str]:
    alarms = [snapshot["fault"], *snapshot.get("problems", ())]
    if snapshot["status"] == "running":
        flags = int(snapshot["tick"].get("flags", 0))
        alarms += [text for flag, text in _FLAGS.items() if flags & flag]
        if snapshot["tick"].get("regime") == Regime.TRIPPED:
            alarms.append("The servo has tripped, and the drive is off.")
        if snapshot.get("is_paused"):
            alarms.append("The plan is paused, and takes no data.")
    elif snapshot["status"] != "success" and snapshot["plan_name"] == "g_run":
        alarms.append(
            f"The campaign is not complete; bigg resume {snapshot['uid'][:8]} carries on."
        )
    return [each for each in alarms if each]


def _number(value: float | None, form: str, unit: str, scale: float = 1, zero: float = 0) -> str:
    return "none" if value is None else f"{value * scale + zero:z{form}} {unit}"


def _readings(snapshot: dict[str, Any], is_blind: bool) -> list[list[str]]:
    tick = snapshot["tick"] or snapshot["dwell"]
    is_aiming = tick.get("regime") in (Regime.LOCKED, Regime.CAPTURING)
    setpoint_rad = tick.get("setpoint_rad") if is_aiming else None
    volts = ".1f" if is_blind else ".4f"  # More digits, with the gradients, would give G away.
    return [
        ["Servo", _LOCKS.get(tick.get("regime"), "unknown")],
        ["Angle", _number(tick.get("angle_rad"), ".2f", "µrad", 1e6)],
        ["Set point", _number(setpoint_rad, ".2f", "µrad", 1e6)],
        ["V1", _number(tick.get("v1_V"), volts, "V")],
        ["V2", _number(tick.get("v2_V"), volts, "V")],
    ]


def _environment(row: dict[str, float | None]) -> list[list[str]]:
    return [
        *(
            [x.capitalize(), _number(row.get(f"{x}_K"), ".3f", "°C", zero=-273.15)]
            for x in _SENSORS
        ),
        ["Pressure", _number(row.get("pressure_Pa"), ".2g", "Pa")],
        *(
            [channel, _number(value, ".6g", "").strip()]
            for channel, value in row.items()
            if channel not in (ENVIRONMENT.names or ())
        ),
    ]


def _series(
    trace: dict[str, list[Any]], columns: dict[str, str], scale: float, zero: float
) -> list[dict[str, Any]]:
    return [
        {
            "name": name,
            "x": [round(time_s / 3600, 5) for time_s in trace["time_s"]],
            "y": [None if y is None else round(y * scale + zero, 4) for y in trace[column]],
        }
        for name, column in columns.items()
        if column in trace
    ]
