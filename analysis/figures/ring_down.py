"""A record with its fitted oscillation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.fits.oscillation import RingDown

_MOST_PERIODS = 30  # With more, the curve would be a blur, and its envelope is drawn.

Record = tuple[np.ndarray, np.ndarray, RingDown]


def ring_down_figure(records: Sequence[Record], unit: str) -> Figure:
    """Plot each record's times, angles and fit side by side, with the residuals below.

    A single record of many periods also gets its first few close up.
    """
    views = [(record, record[0][0], record[0][-1]) for record in records]
    time_s, _, fit = records[0]
    if len(records) == 1 and np.ptp(time_s) > _MOST_PERIODS * fit.period_s.value:
        views.append((records[0], fit.start_s, fit.start_s + 4 * fit.period_s.value))
    figure, grid = style.new_figure(
        2, len(views), height=4.6, sharex="col", sharey="row", height_ratios=(5, 2)
    )
    for (top, bottom), view in zip(grid.T, views, strict=True):
        _draw(top, bottom, *view)
    in_unit = f" ({unit})" if unit else ""
    grid[0, 0].set_ylabel(f"Reading{in_unit}", parse_math=False)
    grid[1, 0].set_ylabel(f"Residual{in_unit}", parse_math=False)
    named: dict[str, Any] = {}
    for top in grid[0]:
        handles, labels = top.get_legend_handles_labels()
        named |= dict(zip(labels, handles, strict=True))
    figure.legend([*named.values()], [*named], loc="outside upper center", ncols=5, frameon=False)
    return figure


def _draw(top: Axes, bottom: Axes, record: Record, start_s: float, end_s: float) -> None:
    time_s, angle, fit = record
    unit_s, symbol = style.time_unit(end_s - start_s)
    is_shown = (time_s >= start_s) & (time_s <= end_s)
    size = 4 if is_shown.sum() < 300 else 1.5
    used_s, used = time_s[is_shown & fit.used], angle[is_shown & fit.used]
    dots: dict[str, Any] = {"color": style.BLUE, "markersize": size}
    top.plot(*style.envelope(used_s / unit_s, used), ".", label="Record", **dots)
    bottom.plot(*style.envelope(used_s / unit_s, used - fit.motion(used_s)), ".", **dots)
    # A wild reading is drawn at the edge, so that it does not set the scale.
    if (unused := is_shown & ~fit.used).any():
        shown = angle[unused].clip(used.min() - np.ptp(used), used.max() + np.ptp(used))
        rest = style.envelope(time_s[unused] / unit_s, shown)
        top.plot(*rest, ".", color="0.65", markersize=size, label="Left out")

    fine_s = np.linspace(max(start_s, fit.start_s), min(end_s, fit.end_s), 1500)
    centre, swing = fit.motion.equilibrium(fine_s), fit.motion.swing(fine_s)
    for span in fit.left_out:
        swing[(fine_s > span.start_s) & (fine_s < span.end_s)] = np.nan
    curves = [centre + swing]
    if np.ptp(fine_s) > _MOST_PERIODS * fit.period_s.value:
        amplitude = np.hypot(swing, fit.motion.swing(fine_s + fit.period_s.value / 4))
        curves = [centre + amplitude, centre - amplitude]
    lines = top.plot(fine_s / unit_s, np.transpose(curves), color=style.ORANGE, linewidth=1)
    lines[0].set_label("Fit")
    top.plot(fine_s / unit_s, centre, "--", color=style.INK, linewidth=0.8, label="Equilibrium")
    for reversal in fit.reversals_s:
        if start_s <= reversal.value <= end_s:
            at = reversal.value / unit_s
            for axes in (top, bottom):
                axes.axvline(at, color=style.INK, linestyle=":", linewidth=1, label="Reversal")
    bottom.axhline(0, color=style.INK, linewidth=0.8)
    bottom.set_xlabel(f"Time from the first reading ({symbol})")
