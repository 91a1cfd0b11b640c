"""`runs`: the stored runs that fit some filters, and their damage."""

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

from bigg.core.printout import Sheet, Shown, jsonable
from bigg.core.text import printable
from bigg.store import damage
from bigg.store.loading import as_store
from bigg.store.runs import Run
from bigg.store.search import fitting

if TYPE_CHECKING:
    import pandas as pd

_HEADER = ("scan", "uid", "started", "plan", "mode", "bench", "dwells", "status", "note")


@dataclass(frozen=True, repr=False)
class RunList(Shown):
    location: str
    runs: list[dict[str, Any]]
    stored: int
    """How many runs the store holds, whether or not they fit."""

    @property
    def table(self) -> "pd.DataFrame":
        import pandas as pd  # It takes longer than listing a thousand runs.

        return pd.DataFrame(self.runs)

    @property
    def failure(self) -> str:
        """Why the command exits with 1; empty unless a run failed the check."""
        if count := sum(run.get("check") == "damaged" for run in self.runs):
            return f"Damage in {count} of {len(self.runs)} runs; restore the files from a backup."
        return ""

    def sheet(self) -> Sheet:
        sheet = Sheet()
        if not self.stored:
            sheet.sentence(f"There are no runs in {self.location}; `bigg run` makes one.")
        elif not self.runs:
            sheet.sentence(f"None of the {self.stored} runs in {self.location} fits.")
        elif "check" not in self.runs[0]:
            sheet.table("<" * len(_HEADER), map(_cells, self.runs), _HEADER)
        else:
            for run in self.runs:
                why = " (format 1 has no checksums)" if run["check"] == "unverified" else ""
                sheet.sentence(f"{run['uid'][:8]}  {run['check']}{why}")
                for fault in run["damage"]:
                    sheet.sentence(f"  {fault['file']} is damaged: {fault['problem']}.")
        return sheet

    def _json(self) -> Any:
        return jsonable(self.runs)

    to_json = _json  # The command prints a list.


def runs(
    *,
    since: str | None = None,
    until: str | None = None,
    mode: str | None = None,
    status: str | None = None,
    text: str | None = None,
    check: bool = False,
    store: Any = None,
) -> RunList:
    """List the stored runs that fit all the filters, oldest first. A resumed campaign is one run.

    Parameters
    ----------
    since, until
        Keep those that ran in that span: local dates such as "2027-01-08", with or without a time.
    mode, status
        Keep those of that mode, such as "servo", and in that state, such as "interrupted".
    text
        Keep those with this text in a note, or in the reason why they ended.
    check
        Read every byte. The result's `table` then has `check` and `damage` for each run.
    store
        A folder or a URL. Default: $BIGG_STORE, or else ./bigg-data.

    Examples
    --------
    >>> runs(status="interrupted", store="lab").to_json()
    []
    """
    store = as_store(store)
    every = store.runs()
    if check:  # The bench's notes are listed only if they are damaged.
        every += filter(damage.check, store.bench())
    found = fitting(every, since=since, until=until, mode=mode, status=status, text=text)
    listed = [run.to_json() | (_checked(run) if check else {}) for run in found]
    return RunList(store.location, listed, len(every))


def _checked(run: Run) -> dict[str, Any]:
    faults = [vars(fault) for fault in damage.check(run)]
    undamaged = "intact" if all(record.has_checksums() for record in run.records) else "unverified"
    return {"check": "damaged" if faults else undamaged, "damage": faults}


def _cells(run: dict[str, Any]) -> list[str]:
    started = datetime.fromisoformat(run["started"]).astimezone()
    status, note = run["status"], str(run["note"] or "")
    if resumes := len(run["uids"]) - 1:
        status += f" (resumed {resumes}×)"
    if run["bad"]:
        status += ", bad"
    if run["logbook"]:
        note += f" [{len(run['logbook'])} in the logbook]"
    cells = [run["scan_id"], run["uid"][:8], f"{started:%Y-%m-%d %H:%M}"]
    cells += [run["plan"], run["mode"], run["bench"], run["dwells"], status, note.strip()]
    return ["-" if cell is None else printable(str(cell)) for cell in cells]
