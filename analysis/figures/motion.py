"""A dwell or a swing with its fit, and the gradients that the swings gave."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis import diagnostics
from bigg.analysis.figures import style
from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.sines import Oscillation, fit_oscillation
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.ticks import Ticks

_MOST_VECTOR_POINTS = 1000  # More are drawn as an image, which keeps the file small.


def swing_figure(run: RunData, swing: pd.Series) -> Figure:
    """Plot angle and capacitance in one row of `Signal.swings`, with fits and residuals."""
    readings = run.bridge[run.bridge["swing"] == swing["swing"]].dropna(subset="capacitance_F")
    time_s, capacitance_F = readings[["time_s", "capacitance_F"]].to_numpy().T
    figure, grid = style.new_figure(2, 2, height=4.0, sharex=True, height_ratios=(2, 1))
    angle = _draw_angle(grid[:, 0], run, time_s[0], time_s[-1], swing["frequency_Hz"])

    cos, sin = angle.waves(time_s)
    columns = [np.ones_like(cos), cos, sin, cos**2 - sin**2, cos * sin]
    (mean_F, *_), residuals_F = least_squares(np.column_stack(columns), capacitance_F)
    top, bottom = grid[:, 1]
    _draw_fit(grid[:, 1], time_s - time_s[0], (capacitance_F - mean_F) * 1e15, residuals_F * 1e15)
    top.set_ylabel(f"C{swing['pair']:.0f} − {mean_F * 1e12:.3f} pF (fF)")
    bottom.set_ylabel("Residual (aF)")
    return figure


def dwell_figure(run: RunData, dwell: pd.Series) -> Figure:
    """Plot the free swing in one row of a Cavendish `Signal.dwells`, with fit and residuals."""
    figure, grid = style.new_figure(2, height=4.0, sharex=True, height_ratios=(2, 1))
    _draw_angle(grid[:, 0], run, dwell["start_s"], dwell["end_s"], dwell["frequency_Hz"])
    return figure


def _draw_angle(
    pair: np.ndarray, run: RunData, start_s: float, end_s: float, frequency_Hz: float
) -> Oscillation:
    piece = Ticks(run.ticks).piece(start_s, end_s, ("angle_rad",))
    time_s, angle_rad = piece.time_s, piece.columns["angle_rad"]
    fit = fit_oscillation(time_s, angle_rad, 2 * math.pi * frequency_Hz)
    _draw_fit(pair, time_s - start_s, angle_rad * 1e6, (angle_rad - fit(time_s)) * 1e6)
    pair[0].set_ylabel("Angle (µrad)")
    pair[1].set_ylabel("Residual (nrad)")
    return fit


def _draw_fit(pair: np.ndarray, time_s: np.ndarray, y: np.ndarray, residuals: np.ndarray) -> None:
    """Draw data and fit above, and below, the residuals in a unit a thousand times smaller."""
    top, bottom = pair
    dots = {"color": style.BLUE, "rasterized": len(y) > _MOST_VECTOR_POINTS}
    top.plot(time_s, y, ".", markersize=7, alpha=0.3, markeredgewidth=0, label="Data", **dots)
    top.plot(time_s, y - residuals, color=style.ORANGE, linewidth=1, label="Fit")
    bottom.plot(time_s, residuals * 1e3, ".", markersize=2, **dots)
    bottom.axhline(0, color=style.INK, linewidth=0.8)
    bottom.set_xlabel("Time (s)")
    style.legend(top)


def gradients_figure(signal: Signal) -> Figure:
    """Plot each swing's gradient and each block's mean, relative to the campaign's mean."""
    blocks, swings = diagnostics.gradients_against_time(signal), signal.swings
    unit_s, unit = style.time_unit(np.ptp(swings["time_s"]))
    figure, grid = style.new_figure(3, height=5.2, sharex=True)
    for (axes,), (name, k) in zip(grid, signal.gradients.items(), strict=True):
        own, means = (table[table["pair"] == int(name[1:])] for table in (swings, blocks))
        # In the same unit for all pairs: k12 may be near zero, and G depends on it as it is.
        time, change_fF = own["time_s"] / unit_s, (own["k_F_rad"] - k.value) * 1e15
        is_dense = len(own) > _MOST_VECTOR_POINTS
        axes.plot(time, change_fF, ".", color=style.GREY, ms=3, label="Swing", rasterized=is_dense)
        time, change_fF = means["time_s"] / unit_s, (means["k_F_rad"] - k.value) * 1e15
        u_fF, label = means["u_F_rad"] * 1e15, "Mean of a block"
        axes.errorbar(time, change_fF, u_fF, fmt="o-", color=style.BLUE, ms=4, lw=1, label=label)
        low, high = axes.get_ylim()  # Noise-free data need a scale too.
        axes.set(ylabel=f"Δ{name} (fF/rad)", ylim=(min(low, -0.01), max(high, 0.01)))
        axes.set_title(f"about {k.value * 1e12:.4f} pF/rad".replace("-", "−"), loc="right", size=9)
    style.legend(grid[0, 0])
    grid[-1, 0].set_xlabel(f"Time since the start ({unit})")
    return figure
