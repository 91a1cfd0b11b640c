"""Each figure of the campaigns against the date."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.trends.changes import Change
from bigg.analysis.trends.row import Mark, Row, kind_of
from bigg.core.times import DAY_S

_MARK_LINES = {"note": ":", "certificate": "--"}
_LONGEST_LABEL = 24


def trends_figure(
    rows: Sequence[Row], names: Sequence[str], changes: Sequence[Change], marks: Sequence[Mark]
) -> Figure:
    """Plot the campaigns that have a date. Grey lines are the marks, and green ones the steps."""
    starts_s = {row.uid: row.start_s for row in rows if not math.isnan(row.start_s)}
    first_s, last_s = min(starts_s.values()), max(starts_s.values())
    reach_s = max(last_s - first_s, DAY_S)  # A much older certificate would squeeze the points.
    marks = [mark for mark in marks if first_s - reach_s < mark.time_s < last_s + reach_s]
    figure, grid = style.new_figure(len(names), height=2 + 1.2 * len(names), sharex=True)
    for name, axes in zip(names, grid[:, 0], strict=True):
        kind = kind_of(name)
        for mode in dict.fromkeys(row.mode for row in rows):
            own = [x for x in rows if x.mode == mode and name in x.figures and x.uid in starts_s]
            values = [row.figures[name].value / kind.size for row in own]
            u = [row.figures[name].u / kind.size for row in own]
            look: dict[str, Any] = {"color": style.MODE_COLOURS.get(mode, style.INK), "label": mode}
            axes.errorbar([_date(x.start_s) for x in own], values, u, fmt="o", markersize=3, **look)
        for mark in marks:
            axes.axvline(_date(mark.time_s), color=style.GREY, linestyle=_MARK_LINES[mark.kind])
        for change in changes:
            if (change.figure, change.kind) == (name, "step") and change.uid in starts_s:
                axes.axvline(_date(starts_s[change.uid]), color=style.GREEN, zorder=1)
        axes.set_ylabel(f"{kind.title}\n{kind.unit}".strip(), size=8, parse_math=False)
        axes.tick_params(labelsize=8)
        axes.ticklabel_format(axis="y", useOffset=False)
    top, bottom = grid[0, 0], grid[-1, 0]
    for mark in marks:
        place: dict[str, Any] = {"transform": top.get_xaxis_transform(), "rotation": 90}
        label = mark.text[:_LONGEST_LABEL]
        top.text(_date(mark.time_s), 1.05, label, size=6, ha="center", parse_math=False, **place)
    bottom.xaxis.set_major_locator(locator := AutoDateLocator())
    bottom.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    bottom.set_xlabel("Start (UTC)")
    figure.legend(*top.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    is_simulated = any(row.bench in ("twin", "emulated") for row in rows)
    return style.stamp(figure, (), is_simulated, any(row.envelope for row in rows))


def _date(time_s: float) -> Any:
    return np.datetime64(round(time_s), "s")
