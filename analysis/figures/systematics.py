"""The ranking of the effects on G, the torque against each channel, and the angle curve."""

import math

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.budget.laws import SINUSOID, FittedLaw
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
    axes.set_xlabel("Without its correction, G is too high by (ppm)")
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


def law_figure(fitted: FittedLaw) -> Figure:
    """Plot the single results against a law's key, with the law out to where it vanishes."""
    figure, ((axes,),) = style.new_figure(height=3.2)
    law, points = fitted.law, fitted.points
    scale, label = (1e12, "ΔN (pN m)") if law.is_torque else (1e6, "G (ppm)")
    ends = (0.0, 360.0) if law.form == SINUSOID else (0.0,) * (float(law.form) > 0)
    x = np.linspace(min([*points["value"], *ends]), max([*points["value"], *ends]), 200)
    curve = law.terms(x) @ [each.value for each in fitted.coefficients]
    axes.plot(x, scale * curve, color=style.INK, linewidth=1, label="The fit")
    for mode, own in points.groupby("mode", sort=False):
        look = {"fmt": "o", "color": style.MODE_COLOURS[mode], "label": style.MODE_NAMES[mode]}
        axes.errorbar(own["value"], scale * own["error"], scale * own["u"], ms=4, **look)
    axes.set_xlabel(law.key, parse_math=False)
    axes.set_ylabel(f"Error of {label}")
    style.legend(axes)
    return figure


def curve_figure(curve: ErrorCurve) -> Figure:
    """Plot the angle readout's error against its reading."""
    figure, ((axes,),) = style.new_figure(height=3.2)
    x, error, u = curve.reading_rad * 1e6, curve.error_rad * 1e9, curve.u_rad * 1e9
    axes.fill_between(x, error - u, error + u, color=style.BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, error, color=style.BLUE, linewidth=0.8)
    axes.set(xlabel="Reading (µrad)", ylabel="Reading less truth (nrad)")
    return figure
