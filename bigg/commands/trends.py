"""`trends`: the apparatus from one campaign to the next."""

import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bigg.analysis.trends.changes import Change, changes_of
from bigg.analysis.trends.row import BLINDED, KINDS, Mark, Row, iso_text, kind_of
from bigg.core.config import Settings, Stated
from bigg.core.doubts import Doubt, gathered
from bigg.core.errors import InputError
from bigg.core.outputs import PlotFile
from bigg.core.printout import Sheet, Shown
from bigg.core.text import printable
from bigg.core.times import clock_text
from bigg.recipes.campaigns import campaigns_of
from bigg.recipes.trends import marks_of, rows_of
from bigg.store.loading import as_store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 4  # Figures in one table, so that it fits a terminal.


@dataclass(frozen=True, repr=False)
class Trends(Shown):
    runs: list[Row]
    changes: list[Change]
    marks: list[Mark]
    doubts: tuple[Doubt, ...]

    @property
    def _names(self) -> list[str]:
        found = dict.fromkeys(name for row in self.runs for name in row.figures)
        return [name for name in KINDS | found if name in found]

    @property
    def table(self) -> pd.DataFrame:
        """A row for each run, in SI, with columns such as `period.value` and `period.u`."""
        table = pd.json_normalize([row.to_json() for row in self.runs])
        table = table.assign(start=pd.to_datetime(table["start"], utc=True))
        return table.drop(columns=list(KINDS), errors="ignore")

    def plot(self) -> "Figure":
        """Draw each figure against the date, with the notes, certificates and steps."""
        from bigg.analysis.trends.figure import trends_figure

        if not any(row.figures and not math.isnan(row.start_s) for row in self.runs):
            raise InputError("No run has both a date and a result, so there is nothing to plot.")
        return trends_figure(self.runs, self._names, self.changes, self.marks)

    def sheet(self) -> Sheet:
        sheet, names = Sheet(), self._names
        if any(row.bench in ("twin", "emulated") for row in self.runs):
            sheet.sentence("Simulated data are among these runs.")
        if any(row.envelope for row in self.runs):
            sheet.sentence("BLINDED: a blind run's G and torques carry a secret factor.")
        for first in range(0, len(names), _COLUMNS):
            kinds = {name: kind_of(name) for name in names[first : first + _COLUMNS]}
            rows = [
                [_label(row), *(kind.text(row.figures.get(name)) for name, kind in kinds.items())]
                for row in self.runs
            ]
            titles = (f"{kind.title}, {kind.unit}".removesuffix(", ") for kind in kinds.values())
            sheet.table("<" + ">" * len(kinds), rows, ["Run", *map(printable, titles)])
        marks = ([clock_text(x.time_s), x.kind, printable(x.text)] for x in self.marks)
        sheet.table("<<<", marks)
        sheet.heading("Changes")
        for change in self.changes:
            sheet.sentence(printable(str(change)))
        if not self.changes:
            sheet.sentence("Nothing has stepped or drifted beyond its u and scatter.")
        return sheet

    def _json(self) -> dict[str, Any]:
        return {
            "runs": [row.to_json() for row in self.runs],
            "changes": [_change_json(change) for change in self.changes],
            "marks": [_mark_json(mark) for mark in self.marks],
        }


def trends(
    runs: Any = None,
    *,
    plot: str | Path | None = None,
    force: bool = False,
    config: Stated = None,
    set: Settings = None,
    store: Any = None,
) -> Trends:
    """Return G and the state of the apparatus in each campaign, and what has stepped or drifted.

    Parameters
    ----------
    runs
        As for `analyze`. Default: every campaign in the store.
    plot, force
        A file in which to save the figure, and whether that may replace another's file.
    config, set, store
        As for `analyze`.

    Examples
    --------
    >>> from bigg.study.simulate import simulate
    >>> found = trends(simulate(mode="cavendish", duration="3h"))
    >>> found.table["period.value"].round(1).tolist(), found.changes
    ([120.8], [])
    """
    store, plot_file = as_store(store), plot and PlotFile(plot, "trends", force=force)
    if runs is None or (isinstance(runs, list | tuple) and not runs):
        runs = [run for run in store.runs() if run.is_campaign] or "latest"  # Which says why not.
    campaigns = campaigns_of(runs, config=config, set=set, store=store)
    rows, doubts = rows_of(campaigns)
    if len(envelopes := dict.fromkeys(row.envelope for row in rows[::-1] if row.figures)) > 1:
        shown = None if None in envelopes else next(iter(envelopes))
        rows = [row if row.envelope == shown else row.without(BLINDED) for row in rows]
        text = (
            "These runs are not all blinded by the same secret, so G, ΔN, noise, zero and drift "
            f"are given only for {'those that share the latest' if shown else 'the open ones'}."
        )
        doubts.append(Doubt("mixed_blinding", text, "Name the others alone to see theirs."))
    marks = marks_of(rows, as_store(campaigns[0].store or store))  # An archive has its own.
    found = Trends(rows, changes_of(rows, marks), marks, gathered(doubts))
    if plot_file:
        plot_file.save(found.plot())
    return found


def _label(row: Row) -> str:
    day = (iso_text(row.start_s) or "").partition("T")[0]
    return " ".join(filter(None, [row.uid[:8], day, row.mode]))


def _mark_json(mark: Mark) -> dict[str, Any]:
    return {"time": iso_text(mark.time_s), "kind": mark.kind, "text": mark.text}


def _change_json(change: Change) -> dict[str, Any]:
    settings = [{"key": x.key, "before": x.recorded, "after": x.used} for x in change.settings]
    marks = [_mark_json(mark) for mark in change.marks]
    return asdict(change) | {"settings": settings, "marks": marks, "text": str(change)}
