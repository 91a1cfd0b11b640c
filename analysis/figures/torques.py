"""The torque differences."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.core.errors import InputError

if TYPE_CHECKING:
    from bigg.analysis.result import Result


def differences_figure(result: "Result") -> Figure:
    """Plot the three-dwell differences against time, with a row for each method."""
    signals = list(result.signals.values())
    if not signals:
        raise InputError("This result combines campaigns; plot each of result.campaigns.")
    figure, grid = style.new_figure(
        len(signals),
        2,
        height=1.1 + 2.2 * len(signals),
        sharex="col",
        sharey=True,
        width_ratios=(6, 1),
    )
    start_s = min(signal.dwells["start_s"].min() for signal in signals)
    unit_s, unit = style.time_unit(max(each.dwells["end_s"].max() for each in signals) - start_s)
    for (axes, side), signal in zip(grid, signals, strict=True):
        colour, mean = style.MODE_COLOURS[signal.mode], signal.value_Nm * 1e9
        values = signal.differences["difference_Nm"].to_numpy() * 1e9
        time = (signal.differences["time_s"] - start_s) / unit_s
        title = f"{style.MODE_NAMES[signal.mode]}: mean {mean:.4f} nN m"
        if np.isfinite(sd := signal.sd_Nm * 1e9):
            title += f", scatter {sd * 1e3:.2g} pN m (shaded)"
            axes.axhspan(mean - sd, mean + sd, color=colour, alpha=0.12, linewidth=0)
        axes.plot(time, values, "o", color=colour, markersize=3 if len(values) < 600 else 1.5)
        axes.axhline(mean, color=style.INK, linewidth=0.8)
        axes.set_title(title, loc="left", size=10)
        axes.set_ylabel("ΔN (nN m)")
        axes.ticklabel_format(axis="y", useOffset=False)
        bins = int(np.clip(np.sqrt(len(values)), 1, 40))
        reach = max(np.abs(values - mean).max(initial=0), 1e-5)  # Noise-free data need a scale too.
        limits = (mean - reach, mean + reach)
        side.hist(values, bins, range=limits, orientation="horizontal", color=colour, alpha=0.6)
        side.tick_params(left=False)
        side.xaxis.get_major_locator().set_params(nbins=2, integer=True)
    grid[-1, 0].set_xlabel(f"Time since the first dwell ({unit})")
    grid[-1, 1].set_xlabel("Count")
    return style.stamp(figure, result)
