"""What the page says of one run, judged and put into words."""

from typing import Any

from scipy.constants import zero_Celsius

from bigg.core.streams import ENVIRONMENT, Flag
from bigg.core.times import clock_text, elapsed_text, moment_text
from bigg.core.units import format_duration
from bigg.monitor.history import History
from bigg.monitor.plots import THERMOMETERS
from bigg.monitor.run_list import STATES, programmes
from bigg.monitor.snapshot import STALE_S, Snapshots, age_s, programme_lock, shortened
from bigg.monitor.view import View
from bigg.servo import Regime
from bigg.store.locks import is_held

_MOST_EVENTS = 500
_BETWEEN_STEPS_S = 120.0  # To park the bench and open it again takes less.
_LOCKS = {regime: regime.name.lower() for regime in Regime} | {Regime.PUMPING: "pumping a swing"}


def status(view: View, snapshots: Snapshots, history: History) -> dict[str, Any]:
    """Return all that the page shows of a run, apart from its plots."""
    snapshot, result = view.snapshot, view.summary.shown
    duration_s, is_running = snapshot["duration_s"], snapshot["status"] == "running"
    first_s, elapsed_s = view.span_s
    progress = [elapsed_text(elapsed_s) + (f" of {elapsed_text(duration_s)}" if duration_s else "")]
    if duration_s and is_running:
        progress.append(f"{elapsed_text(max(duration_s - elapsed_s, 0))} left")
    elif is_running:
        progress.append("no end stated")
    if "dwells" in result:
        dwells = result["dwells"]
        progress.append("1 dwell done" if dwells == 1 else f"{dwells} dwells done")
    fraction = min(elapsed_s / duration_s, 1) if duration_s else 0
    times = {"Start": first_s, "Latest data" if is_running else "End": elapsed_s}
    if duration_s and is_running:
        times["Expected end"] = max(duration_s, elapsed_s)
    listed = [each for each in reversed(view.events) if each.kind not in ("switch", "block")]
    listed.sort(key=lambda each: -each.written_s)  # Notes come first, whatever they are about.
    unlisted = len(listed) - _MOST_EVENTS
    programme, idleness = _programme(snapshot, history), _idleness(snapshot, history)
    if snapshot["status"] == "success":
        fraction = programme["finished"] / programme["steps"] if programme and idleness else 1
    return {
        "name": view.name,
        "title": _title(snapshot),
        "runs": [
            {"name": key, "text": f"{_title(x)}: {_state(x)}"} for key, x in snapshots.items()
        ],
        "live": live_run(snapshots, history, view.name),
        "state": "unfinished" if idleness and snapshot["status"] == "success" else _state(snapshot),
        "about": ", ".join(filter(None, map(snapshot.get, ("plan_name", "mode", "bench")))),
        "simulated": snapshot["bench"] in ("twin", "emulated"),
        "blinded": view.is_blind,
        "note": snapshot["note"],
        "stale": _staleness(snapshot),
        "alarms": _alarms(snapshot) + idleness,
        "phase": _phase(snapshot) if is_running else _state(snapshot),
        "progress": " · ".join(each.replace(" ", "\xa0") for each in progress),
        "fraction": fraction,
        "times": [[name, moment_text(time_s, view.start_utc_s)] for name, time_s in times.items()],
        "span_s": [first_s, elapsed_s],
        "programmes": [programme] if programme else [],
        "readings": _readings(snapshot, view.is_blind),
        "environment": _environment(snapshot["environment"]),
        "result": result | {"updating": view.is_updating},
        "events": [
            {
                "when": moment_text(each.from_s, view.start_utc_s),
                "kind": each.kind,
                "text": shortened(each.text) if each.kind != "note" else each.text,
                "view_s": each.view_s,
            }
            for each in listed[:_MOST_EVENTS]
        ],
        "unlisted": f"{unlisted} earlier ones are marked in the plots." if unlisted > 0 else "",
        "version": [len(view.events), result.get("dwells"), result.get("G"), view.is_blind],
    }


def live_run(snapshots: Snapshots, history: History, shown: str = "") -> dict[str, Any] | None:
    """Return the run at the bench, if it runs or needs attention, unless it is the one shown."""
    name = next((name for name, snapshot in snapshots.items() if not snapshot["is_replay"]), shown)
    if name == shown:
        return None
    snapshot = snapshots[name]
    alarms = _idleness(snapshot, history)
    if snapshot["status"] not in STATES:
        alarms = [*filter(None, [_staleness(snapshot)]), *_alarms(snapshot), *alarms]
    elif snapshot["status"] == "success":  # It may have failed to bring the bench to rest.
        alarms = _alarms(snapshot) + alarms
    if snapshot["status"] in STATES and not alarms:
        return None
    return {"name": name, "title": _title(snapshot), "state": _state(snapshot), "alarms": alarms}


def _programme(snapshot: dict[str, Any], history: History) -> dict[str, Any] | None:
    """Return how far the programme has come of which this run is a step."""
    if not (label := snapshot.get("program")):
        return None
    return next((found for found in programmes(history.runs()) if found["id"] == label["id"]), None)


def _idleness(snapshot: dict[str, Any], history: History) -> list[str]:
    """Return an alarm if this is the latest run of a programme that is unfinished and idle."""
    programme = _programme(snapshot, history)
    if not programme or snapshot["is_replay"] or programme["finished"] == programme["steps"]:
        return []
    if any(step["state"] == "running" for step in programme["begun"]):
        return []
    if snapshot["program"]["step"] < max(step["step"] for step in programme["begun"]):
        return []
    subject = f"The programme {programme['name']}"
    if not is_held(programme_lock(history.store.root, programme["id"])):
        done = f"{programme['finished']} of {programme['steps']} steps finished"
        return [f"{subject} has ended with {done}; bigg resume {snapshot['uid'][:8]} carries on."]
    if (idle_s := age_s(snapshot)) > _BETWEEN_STEPS_S:
        return [f"{subject} has begun no run for {format_duration(round(idle_s))}."]
    return []


def _title(snapshot: dict[str, Any]) -> str:
    return f"{'Replay of' if snapshot['is_replay'] else 'Run'} {snapshot['uid'][:8]}"


def _phase(snapshot: dict[str, Any]) -> str:
    """A laboratory's own procedure need not say what it is doing, but it is not idle."""
    return f"running {snapshot['plan_name']}" if snapshot["phase"] == "idle" else snapshot["phase"]


def _state(snapshot: dict[str, Any]) -> str:
    if snapshot["status"] != "running":
        return STATES.get(snapshot["status"], snapshot["status"])
    if _staleness(snapshot):
        return "stale"
    if snapshot.get("is_paused"):
        return "paused"
    return "suspended" if snapshot.get("is_suspended") else "running"


def _staleness(snapshot: dict[str, Any]) -> str:
    """Return why what is shown is not the present, or "" if it is."""
    if snapshot["status"] == "interrupted":
        return "Stale: the run's process died, and these are its last values."
    if snapshot["status"] != "running":
        return "The run has ended, and these are its last values."
    if (silent_s := age_s(snapshot)) > STALE_S:
        return (
            f"Stale: no word from the run for {format_duration(round(silent_s))}, since "
            f"{clock_text(snapshot['written_utc'])}. It may hang, or its disk may be full."
        )
    # The twin's time stands still in a pause, and a replay has readings only with its events.
    is_ticking = snapshot["bench"] != "twin" and not snapshot["is_replay"]
    if is_ticking and (silent_s := age_s(snapshot, "read_utc")) > STALE_S:
        return f"Stale: the loop has recorded no reading for {format_duration(round(silent_s))}."
    return ""


def _alarms(snapshot: dict[str, Any]) -> list[str]:
    alarms = [snapshot["fault"], *snapshot.get("problems", ())]
    if snapshot["status"] in ("running", "interrupted"):
        alarms += (snapshot.get("outages", {}) | snapshot.get("faults", {})).values()
    if snapshot["status"] == "running":
        # Voltages are missing while the voltmeters calibrate themselves. Their faults are outages.
        if int(snapshot["tick"].get("flags", 0)) & Flag.ANGLE_LOST:
            alarms.append("The autocollimator gives no angle.")
        if snapshot["tick"].get("regime") == Regime.TRIPPED:
            alarms.append("The servo has tripped, and the drive is off.")
        if snapshot.get("is_paused"):
            alarms.append("The plan is paused, and takes no data.")
    elif snapshot["is_replay"]:
        return []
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
    rows = [
        [name.capitalize(), _number(row.get(f"{name}_K"), ".3f", "°C", zero=-zero_Celsius)]
        for name in THERMOMETERS
    ]
    rows.append(["Pressure", _number(row.get("pressure_Pa"), ".2g", "Pa")])
    further = [channel for channel in row if channel not in (ENVIRONMENT.names or ())]
    return rows + [[channel, _number(row[channel], ".6g", "").strip()] for channel in further]
