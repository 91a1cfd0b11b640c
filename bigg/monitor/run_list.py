"""Every run in the store, with its G, and the progress of the programmes."""

import json
from collections import defaultdict
from typing import Any

from bigg.analysis.trends.changes import changes_of
from bigg.core.logbook import why_bad
from bigg.core.times import clock_text
from bigg.monitor.results import Results, Summary
from bigg.monitor.snapshot import shortened
from bigg.recipes.trends import in_order, marks_of
from bigg.store.runs import Run

MOST_ROWS = 1000
_MOST_PROGRAMMES = 5
STATES = {"success": "finished", "aborted": "stopped"}


def run_list(runs: list[Run], fitting: list[Run], results: Results) -> dict[str, Any]:
    """Return the newest of the runs that fit. Their G is worked out one by one, newest first."""
    found = [(run, *results.latest(run)) for run in fitting[-MOST_ROWS:]]
    known = in_order([summary.row for _, summary, _ in found if summary.row])
    changes = defaultdict(list)
    for change in changes_of(known, marks_of(known, results.store)):
        changes[change.uid].append(str(change))
    rows = [_row(*latest) | {"changes": changes[latest[0].uid]} for latest in found[::-1]]
    return {
        "runs": rows,
        "fitting": len(fitting),
        "all": len(runs),
        "updating": any(row["updating"] for row in rows),
        "programmes": programmes(runs)[:_MOST_PROGRAMMES],
    }


def programmes(runs: list[Run]) -> list[dict[str, Any]]:
    """Return each programme's steps, the newest programme first."""
    labels, texts, begun = {}, {}, defaultdict[str, dict[int, Any]](dict)
    for run in runs:
        if isinstance(label := run.start.get("program"), dict):
            state = STATES.get(run.status, run.status)
            labels[label["id"]] = {key: label[key] for key in ("id", "name", "steps")}
            texts[label["id"]] = run.latest_start.get("program_text", "{}")
            begun[label["id"]][label["step"]] = {
                "step": label["step"],
                "name": run.uid,
                "plan": run.start.get("plan_name"),
                "state": state,
            }
    found = []
    for label in reversed(labels.values()):
        steps = list(begun[label["id"]].values())
        finished = sum(step["state"] == STATES["success"] for step in steps)
        planned = enumerate(json.loads(texts[label["id"]]).get("steps", ()), 1)
        to_come = [
            {"step": number, "plan": step["plan"], "state": "to come"}
            for number, step in planned
            if number not in begun[label["id"]]
        ]
        found.append(label | {"begun": steps, "to_come": to_come, "finished": finished})
    return found


def _row(run: Run, summary: Summary, is_updating: bool) -> dict[str, Any]:
    notes = [run.start.get("note"), *(note.text for note in run.notes)]
    return {
        "name": run.uid,
        "scan_id": run.start.get("scan_id"),
        "start_utc_s": run.start["time"],
        "started": clock_text(run.start["time"]),
        "plan": run.start.get("plan_name"),
        "mode": run.start.get("mode"),
        "bench": run.start.get("bench"),
        "state": STATES.get(run.status, run.status) + ", bad" * bool(why_bad(run.notes)),
        "note": shortened("; ".join(str(each) for each in notes if each)),
        "G": summary.shown.get("G"),
        "blinded": summary.shown.get("blinded", False),
        "warnings": len(summary.shown.get("warnings", ())),
        "updating": is_updating,
    }
