"""A record with its fitted oscillation."""

import numpy as np
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.fits.oscillation import RingDown


def ring_down_figure(time_s: np.ndarray, angle: np.ndarray, fit: RingDown, unit: str) -> Figure:
    """Plot a record, its fit and the residuals; for many periods, also the first few close up."""
    span_s, period_s = time_s[-1] - time_s[0], fit.period_s.value
    is_long = span_s > 30 * period_s
    figure, grid = style.new_figure(
        2, 1 + is_long, height=4.6, sharex="col", sharey="row", height_ratios=(5, 2)
    )
    windows_s = (span_s, 4 * period_s)[: 1 + is_long]
    for (top, bottom), window_s in zip(grid.T, windows_s, strict=True):
        unit_s, symbol = style.time_unit(window_s)
        shown = slice(time_s.searchsorted(time_s[0] + window_s, "right"))
        time = (time_s[shown] - time_s[0]) / unit_s
        dots = {"color": style.BLUE, "markersize": 4 if len(time) < 300 else 1.5}
        top.plot(*style.envelope(time, angle[shown]), ".", label="Record", **dots)
        bottom.plot(*style.envelope(time, angle[shown] - fit(time_s[shown])), ".", **dots)
        fine_s = np.linspace(0, window_s, 1500)
        centre = fit.baseline(time_s[0] + fine_s)
        if window_s > 30 * period_s:
            size = fit.amplitude.value * np.exp(-fit.decay_per_s.value * fine_s)
            curves = [centre + size, centre - size]
        else:
            curves = [fit(time_s[0] + fine_s)]
        lines = top.plot(fine_s / unit_s, np.transpose(curves), color=style.ORANGE, linewidth=1)
        lines[0].set_label("Fit")
        top.plot(fine_s / unit_s, centre, "--", color=style.INK, linewidth=0.8, label="Equilibrium")
        bottom.axhline(0, color=style.INK, linewidth=0.8)
        bottom.set_xlabel(f"Time from the start ({symbol})")
    in_unit = f" ({unit})" if unit else ""
    grid[0, 0].set_ylabel(f"Angle{in_unit}")
    grid[1, 0].set_ylabel(f"Residual{in_unit}")
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=3, frameon=False)
    return figure
