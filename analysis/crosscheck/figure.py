"""The cross-checks of a result."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from bigg.analysis.crosscheck.questions import Check
from bigg.analysis.figures import style
from bigg.analysis.figures.torques import draw_slices
from bigg.analysis.result.result import Result


def crosscheck_figure(result: Result, checks: Sequence[Check]) -> Figure:
    """Plot each check with its standard uncertainty, and below them the slices."""
    names = list(dict.fromkeys(check.name for check in checks))
    heights = (0.6 + 0.24 * len(names), 2.0)
    figure, grid = style.new_figure(2, height=sum(heights) + 1, height_ratios=heights)
    rows, slices = grid[:, 0]
    modes = list(dict.fromkeys(check.mode for check in checks))
    for check in checks:
        place = names.index(check.name) + 0.3 * (modes.index(check.mode) - (len(modes) - 1) / 2)
        colour = style.MODE_COLOURS[check.mode]
        marker = {"marker": "o", "markersize": 4, "markerfacecolor": colour if check.seen else "w"}
        rows.errorbar(1e6 * check.value, place, xerr=1e6 * check.u, color=colour, **marker)
    labels = [name.replace("_", " ") for name in names]
    rows.set_yticks(np.arange(len(names)), labels, size=8, parse_math=False)
    rows.invert_yaxis()
    rows.axvline(0, color=style.INK, linewidth=0.8)
    rows.set_xlabel("Change of G (ppm); a filled point is seen")

    labelled = set()
    for single in result.singles:
        if found := single.signals[single.mode].slices:
            label = None if single.mode in labelled else style.MODE_NAMES[single.mode]
            labelled.add(single.mode)
            draw_slices(slices, found, 0.0, 1e6, style.MODE_COLOURS[single.mode], label)
    if labelled:
        style.legend(slices)
    slices.set(xlabel="Time since the move (min)", ylabel="Change of ΔN (ppm)")
    return style.stamp(figure, result.uids, result.simulated, result.blinded)
