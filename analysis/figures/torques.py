"""The torque differences."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.reduction.slices import Slices
from bigg.analysis.result.result import Result


def differences_figure(result: Result) -> Figure:
    """Plot the three-dwell differences against time, a row for each method of each campaign.

    If ΔN changes within the dwells, a third column shows it by the time since the move.
    """
    signals = [
        (campaign, signal)
        for campaign in result.campaigns or [result]
        for signal in campaign.signals.values()
    ]
    means_Nm = [signal.value_Nm for _, signal in signals]
    is_sliced = any(signal.slices and signal.slices.differ for _, signal in signals)
    widths = (4, 1, 3) if is_sliced else (6, 1)
    figure, grid = style.new_figure(
        len(signals),
        len(widths),
        height=1.1 + 2.2 * len(signals),
        sharex="col",
        sharey=True if np.ptp(means_Nm) < 2e-3 * abs(means_Nm[0]) else "row",
        width_ratios=widths,
    )
    span_s = max(np.ptp(signal.dwells[["start_s", "end_s"]].to_numpy()) for _, signal in signals)
    unit_s, unit = style.time_unit(span_s)
    for (axes, side, *sliced), (campaign, signal) in zip(grid, signals, strict=True):
        colour, mean = style.MODE_COLOURS[signal.mode], signal.value_Nm * 1e9
        values = signal.differences["difference_Nm"].to_numpy() * 1e9
        time = signal.differences["time_s"] / unit_s
        of = f", {campaign.uid[:8]}" if result.campaigns else ""
        title = f"{style.MODE_NAMES[signal.mode]}{of}: mean {mean:.4f} nN m"
        if np.isfinite(sd := signal.sd_Nm * 1e9):
            title += f", scatter {sd * 1e3:.2g} pN m (shaded)"
            axes.axhspan(mean - sd, mean + sd, color=colour, alpha=0.12, linewidth=0)
        axes.plot(time, values, "o", color=colour, markersize=3 if len(values) < 600 else 1.5)
        axes.axhline(mean, color=style.INK, linewidth=0.8)
        axes.set_title(title, loc="left", size=10, parse_math=False)
        axes.set_ylabel("ΔN (nN m)")
        axes.ticklabel_format(axis="y", useOffset=False)
        bins = int(np.clip(np.sqrt(len(values)), 1, 40))
        reach = max(np.abs(values - mean).max(initial=0), 1e-5)  # Noise-free data need a scale too.
        limits = (mean - reach, mean + reach)
        side.hist(values, bins, range=limits, orientation="horizontal", color=colour, alpha=0.6)
        side.tick_params(left=False)
        side.xaxis.get_major_locator().set_params(nbins=2, integer=True)
        if sliced and signal.slices:
            draw_slices(sliced[0], signal.slices, mean, mean, colour)
            grid[-1, 2].set_xlabel("Time since the move (min)")
    grid[-1, 0].set_xlabel(f"Time since the start ({unit})")
    grid[-1, 1].set_xlabel("Count")
    return style.stamp(figure, result.uids, result.simulated, result.blinded)


def draw_slices(
    axes: Axes, slices: Slices, zero: float, unit: float, colour: str, label: str | None = None
) -> None:
    """Draw each slice's relative change of ΔN, times `unit`, about `zero`, against minutes."""
    middle, half = (slices.end_s + slices.start_s) / 120, (slices.end_s - slices.start_s) / 120
    values, u = zero + unit * slices.changes, abs(unit) * slices.u
    axes.errorbar(middle, values, u, half, "o", color=colour, markersize=3, lw=1, label=label)
    axes.axhline(zero, color=style.INK, linewidth=0.8)


def scan_figure(torques: pd.DataFrame) -> Figure:
    """Plot a table of `bigg.torques` against the carousel's angle, or else against time."""
    figure, ((axes,),) = style.new_figure(height=3.2)
    is_scan = torques["carousel_deg"].round(1).nunique() > 1
    x = torques["carousel_deg"] if is_scan else torques["time_s"] / 3600
    torque_nNm, u_nNm = torques["torque_Nm"] * 1e9, torques["u_Nm"] * 1e9
    axes.errorbar(x, torque_nNm, u_nNm, fmt="o", color=style.BLUE, ms=4)
    axes.set_xlabel("Carousel angle (degrees)" if is_scan else "Time (h)")
    axes.set_ylabel("Torque (nN m)")
    return figure
