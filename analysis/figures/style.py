"""What all figures have in common."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigg.core.figure import NotebookFigure
from bigg.core.methods import METHODS
from bigg.core.thinning import thinned

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
BLUE, ORANGE, GREEN, GREY, INK = "#0072b2", "#d55e00", "#009e73", "#8a8f98", "#1c1e21"
MODE_COLOURS = dict(zip(METHODS, (BLUE, ORANGE, GREEN), strict=True))
MODE_NAMES = {name: method.title.capitalize() for name, method in METHODS.items()}


def new_figure(
    rows: int = 1, columns: int = 1, *, height: float = 3.6, **layout: Any
) -> tuple[Figure, np.ndarray]:
    """Return a figure and its grid of axes. `layout` goes to `Figure.subplots`."""
    figure = NotebookFigure(figsize=(6.4, height), dpi=150, layout="constrained")
    return figure, panels(figure, rows, columns, **layout)


def panels(figure: Figure, rows: int, columns: int = 1, **layout: Any) -> np.ndarray:
    """Fill a figure with a grid of axes."""
    grid = figure.subplots(rows, columns, squeeze=False, **layout)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e8eb", linewidth=0.6)
        axes.set_axisbelow(True)
    return grid


def legend(axes: Axes, columns: int = 3) -> None:
    """Put the legend above the axes, where it hides no data."""
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        frameon=False,
        borderaxespad=0.1,
        borderpad=0.1,
        columnspacing=1.2,
        fontsize=9,
    )


def stamp(figure: Figure, uids: Iterable[str], simulated: bool, blinded: bool) -> Figure:
    """Name the runs, and say if they are simulated or blind: a figure travels without its page."""
    notes = [f"Run {uid[:8]}" for uid in uids][:4]
    notes += ["simulated data"] * simulated + ["blinded"] * blinded
    figure.suptitle(", ".join(notes), x=0.99, ha="right", size=8, color="#5b616b", parse_math=False)
    return figure


def time_unit(span_s: float) -> tuple[float, str]:
    """Return the seconds in a unit that suits an axis of this length, and its symbol."""
    for unit_s, symbol in ((86400.0, "d"), (3600.0, "h"), (60.0, "min")):
        if span_s > 2 * unit_s and span_s > 1000:
            return unit_s, symbol
    return 1.0, "s"


def envelope(x: np.ndarray, y: np.ndarray, most: int = 4000) -> tuple[np.ndarray, np.ndarray]:
    """Return about `most` points, with every spike and a NaN in each gap. `x` must ascend."""
    if not len(x):
        return x, y
    rows = thinned({"time_s": x, "y": y}, x[0], x[-1], most // 2)
    return rows["time_s"], rows["y"]
