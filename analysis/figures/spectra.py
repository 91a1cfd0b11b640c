"""Noise and response, against frequency or averaging time. None means too few data."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bigg.analysis import diagnostics
from bigg.analysis.diagnostics.loop_figure import draw_bode
from bigg.analysis.figures import style
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.config import Config
from bigg.servo.design import Design


def spectrum_figure(run: RunData, signals: Iterable[Signal]) -> Figure | None:
    """Plot the amplitude spectral densities of angle and torque during the dwells."""
    tables = {signal.mode: diagnostics.spectra(run, signal) for signal in signals}
    tables = {mode: table for mode, table in tables.items() if (table > 0).any().all()}
    if not tables:
        return None
    figure, ((top,), (bottom,)) = style.new_figure(2, height=4.8, sharex=True)
    for mode, table in tables.items():
        look = {"color": style.MODE_COLOURS[mode], "linewidth": 1}
        table = _on_log_grid(table)
        name = style.MODE_NAMES[mode]
        top.loglog(table["frequency_Hz"], table["angle_rad_rtHz"], label=name, **look)
        bottom.loglog(table["frequency_Hz"], table["torque_Nm_rtHz"], **look)
    top.set_ylabel("Angle (rad / √Hz)")
    bottom.set(xlabel="Frequency (Hz)", ylabel="Torque (N m / √Hz)")
    style.legend(top)
    return figure


def _on_log_grid(table: pd.DataFrame) -> pd.DataFrame:
    """Average the power in bins 2 % wide."""
    return (table**2).groupby((np.log(table["frequency_Hz"]) // 0.02).to_numpy()).mean() ** 0.5


def allan_figure(signals: Iterable[Signal]) -> Figure | None:
    """Plot the Allan deviation of ΔN, beside that of white noise."""
    tables = {signal.mode: diagnostics.allan_deviation(signal) for signal in signals}
    tables = {mode: table for mode, table in tables.items() if (table["deviation_Nm"] > 0).any()}
    if not tables:
        return None
    figure, ((axes,),) = style.new_figure()
    for mode, table in tables.items():
        tau_h, deviation = table["tau_s"].to_numpy() / 3600, table["deviation_Nm"].to_numpy() * 1e12
        colour, name = style.MODE_COLOURS[mode], style.MODE_NAMES[mode]
        axes.errorbar(tau_h, deviation, table["u_Nm"] * 1e12, fmt="o", color=colour, label=name)
        ends_h = np.array([tau_h[0], max(tau_h[-1], 2 * tau_h[0])])
        white = deviation[0] * np.sqrt(tau_h[0] / ends_h)
        axes.loglog(ends_h, white, "--", color=colour, linewidth=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Averaging time (h)", ylabel="Allan deviation of ΔN (pN m)")
    style.legend(axes)
    return figure


def response_figure(config: Config, frequency_Hz: float) -> Figure:
    """Plot angle over torque for a pendulum of this free frequency, up to that of the drive."""
    drive_Hz, q = config.actuator.frequency, config.pendulum.q
    stiffness = mass_model(config).inertia_kg_m2 * (2 * math.pi * frequency_Hz) ** 2
    detuning = np.geomspace(0.02 / q, 0.5, 100)
    wide = np.geomspace(0.01, 3 * drive_Hz / frequency_Hz, 300)
    ratio = np.sort(np.concatenate([wide, 1 - detuning, 1 + detuning]))
    response = 1 / (stiffness * (1 - ratio**2 + 1j * ratio / q))
    figure, ((top,), (bottom,)) = style.new_figure(2, height=4.2, sharex=True, height_ratios=(2, 1))
    top.loglog(ratio * frequency_Hz, np.abs(response), color=style.BLUE)
    bottom.semilogx(ratio * frequency_Hz, -np.abs(np.angle(response, deg=True)), color=style.BLUE)
    for axes in (top, bottom):
        axes.axvline(drive_Hz, color=style.GREY, linestyle="--", linewidth=1)
    fall = f"{(drive_Hz / frequency_Hz) ** 2:.1e}".split("e")
    top.annotate(
        f"At the drive's {drive_Hz:g} Hz it is\n${fall[0]} \\times 10^{{{int(fall[1])}}}$ "
        "times smaller\nthan at rest",
        (drive_Hz, 1 / stiffness),
        xytext=(-6, 0),
        textcoords="offset points",
        ha="right",
        size=9,
    )
    top.set_ylabel("Angle / torque (rad / N m)")
    bottom.set(xlabel="Frequency (Hz)", ylabel="Phase (°)", yticks=(-180, -90, 0))
    return figure


def bode_figure(design: Design) -> Figure:
    """Plot the loop's gain as published and as implemented."""
    figure, ((top,), (bottom,)) = style.new_figure(2, height=4.6, sharex=True)
    draw_bode(top, bottom, design)
    style.legend(top, columns=1)
    return figure
