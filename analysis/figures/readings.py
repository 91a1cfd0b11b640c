"""Readings against time: of any instrument, of the environment, and of the laboratory's devices."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.constants import zero_Celsius

from bigg.analysis import diagnostics
from bigg.analysis.figures import style
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.run_data import RunData
from bigg.analysis.reduction.signal import Signal
from bigg.core.printout import concise
from bigg.core.streams import ENVIRONMENT

_THERMOMETERS = {"disc_K": "Disc", "carousel_K": "Carousel", "room_K": "Room"}
_DOTTED = 200  # With fewer readings, each one is marked.


class Panel(NamedTuple):
    label: str
    table: pd.DataFrame
    names: dict[str, str]
    """By column, for the legend."""
    scale: float = 1.0
    zero: float = 0.0
    step: float = 0.0
    """To which a blind run is rounded."""

    def draw(self, axes: Axes, first_s: float, unit_s: float, most: int) -> None:
        """Draw about `most` points of each column, against the time since `first_s`."""
        rows = self.table.reindex(columns=["time_s", *self.names]).dropna(subset="time_s")
        colours = (style.INK, style.GREEN, style.GREY)
        for (column, name), colour in zip(self.names.items(), colours, strict=False):
            time_s, values = rows[["time_s", column]].to_numpy(float).T
            time_s, values = style.envelope(time_s, values, most)
            values = np.round(values / self.step) * self.step if self.step else values
            x, y = (time_s - first_s) / unit_s, (values - self.zero) * self.scale
            marks = ".-" if len(x) < _DOTTED else "-"
            label = name if np.isfinite(y).any() else None
            axes.plot(x, y, marks, lw=0.8, ms=3, color=colour, label=label)
        axes.set_ylabel(self.label, size=9, parse_math=False)
        axes.ticklabel_format(useOffset=False)
        if rows[list(self.names)].isna().all(axis=None):
            axes.text(0.5, 0.5, "No reading", ha="center", va="center", transform=axes.transAxes)
            axes.set_yticks([])
        elif len(self.names) > 1:
            style.legend(axes)


def environment_panels(environment: pd.DataFrame) -> list[Panel]:
    return [
        Panel("Temperature (°C)", environment, _THERMOMETERS, zero=zero_Celsius),
        Panel("Pressure (Pa)", environment, {"pressure_Pa": ""}),
    ]


def environment_figure(run: RunData, signals: Iterable[Signal]) -> Figure:
    """Plot the torque's zero against time, over the temperatures and the pressure if recorded."""
    recorded = channels_of(run)
    panels = [x for x in environment_panels(run.environment) if x.names.keys() & recorded]
    outermost = next((key for key in reversed(_THERMOMETERS) if key in recorded), None)
    figure, grid = style.new_figure(1 + len(panels), height=2.7 + 1.5 * len(panels), sharex=True)
    top, *below = grid[:, 0]
    unit_s, unit = style.time_unit(run.dwells["end_s"].max() - run.dwells["start_s"].min())
    for signal in signals:
        label = style.MODE_NAMES[signal.mode]
        if outermost and (slope := diagnostics.torque_against(run, signal, outermost).slope):
            where = _THERMOMETERS[outermost].lower()
            label += f": dΔN/dT = {concise(slope.value, slope.u, 1e-12)} pN m/K ({where})"
        time, zero = signal.dwells["time_s"] / unit_s, diagnostics.zeros_Nm(signal) * 1e12
        top.plot(time, zero, ".", ms=4, color=style.MODE_COLOURS[signal.mode], label=label)
    top.set_ylabel("Zero (pN m)")
    style.legend(top, columns=1)
    for axes, panel in zip(below, panels, strict=True):
        panel.draw(axes, 0.0, unit_s, most=600)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    grid[-1, 0].set_xlabel(f"Time since the start ({unit})")
    return figure


def further_channels(run: RunData) -> list[str]:
    """Return the channels with any reading, other than the usual temperatures and pressure."""
    return [name for name in channels_of(run) if name not in (ENVIRONMENT.names or ())]


def channels_figure(run: RunData, names: list[str]) -> Figure:
    """Plot each of these channels against time."""
    figure, grid = style.new_figure(len(names), height=0.8 + 1.2 * len(names), sharex=True)
    start_s, end_s = run.environment["time_s"].agg(["min", "max"])
    unit_s, unit = style.time_unit(end_s - start_s)
    for axes, name in zip(grid[:, 0], names, strict=True):
        channel = Channel.of(run, name)
        time_s, values = style.envelope(channel.time_s, channel.values, most=600)
        axes.plot(time_s / unit_s, values, ".", ms=2, color=style.INK)
        axes.set_title(name, loc="right", size=9, parse_math=False)
        axes.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)
    grid[-1, 0].set_xlabel(f"Time since the start ({unit})")
    return figure
