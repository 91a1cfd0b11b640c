"""The ranking of the effects on G, the torque against each channel, and the angle curve."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.figures import style
from bigg.analysis.linearity.curve import ErrorCurve
from bigg.analysis.reduction.signal import Coupling


def ranking_figure(effects: pd.DataFrame) -> Figure:
    """Plot each row of `Ranking.table` with its uncertainty, the first on top."""
    effects = effects[::-1].reset_index(drop=True)
    figure, ((axes,),) = style.new_figure(height=1.4 + 0.26 * len(effects))
    axes.axvline(0, color=style.GREY, linewidth=0.8)
    for label, colour, marker, which in (
        ("Seen", style.ORANGE, "o", "corrected and seen"),
        ("Not seen", style.INK, "o", "corrected and not seen"),
        ("A check: the change of G", style.GREY, "s", "not corrected"),
    ):
        if len(effects) and len(rows := effects.query(which)):
            ppm, u = rows["value"] * 1e6, rows["u"] * 1e6
            axes.errorbar(ppm, rows.index, xerr=u, fmt=marker, color=colour, ms=4, label=label)
    axes.set_yticks(effects.index, effects["name"], size=9, parse_math=False)
    axes.set_ylim(-0.6, len(effects) - 0.4)
    axes.set_xlabel("G comes out too high by (ppm)")
    style.legend(axes)
    return figure


def coupling_figure(channel: str, coupling: Coupling) -> Figure:
    """Plot the three-dwell differences of the torque against those of a channel."""
    figure, ((axes,),) = style.new_figure(height=3.2)
    x, torque_pNm = coupling.points["channel"], coupling.points["torque_Nm"] * 1e12
    axes.plot(x, torque_pNm, ".", color=style.BLUE, markersize=3, alpha=0.6, label="Differences")
    if not math.isnan(coupling.value):
        ends = np.array([x.min(), x.max()])
        label = f"{coupling.value:.4g} ± {coupling.u:.2g} N m for one unit"
        axes.plot(ends, coupling.value * ends * 1e12, color=style.INK, linewidth=1, label=label)
    axes.set_xlabel(f"Difference of {channel}", parse_math=False)
    axes.set_ylabel("Difference of the torque (pN m)")
    style.legend(axes)
    return figure


def curve_figure(curve: ErrorCurve) -> Figure:
    """Plot the angle readout's error against its reading."""
    figure, ((axes,),) = style.new_figure(height=3.2)
    x, error, u = curve.reading_rad * 1e6, curve.error_rad * 1e9, curve.u_rad * 1e9
    axes.fill_between(x, error - u, error + u, color=style.BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, error, color=style.BLUE, linewidth=0.8)
    axes.set_xlabel("Reading (µrad)")
    axes.set_ylabel("Reading less truth (nrad)")
    return figure
