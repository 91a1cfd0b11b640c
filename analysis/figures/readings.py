"""Readings against time, over a span from a few seconds to a whole campaign."""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.constants import zero_Celsius

from bigg.analysis import diagnostics
from bigg.analysis.budget.blinding import plot_steps
from bigg.analysis.figures import style
from bigg.analysis.reduction.channels import Channel, channels_of
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.analysis.reduction.signal import Signal
from bigg.analysis.reduction.spans import FaultSpan, measured
from bigg.core.methods import method_named
from bigg.core.printout import concise
from bigg.core.streams import ENVIRONMENT
from bigg.core.times import moment_text

_THERMOMETERS = {"disc_K": "Disc", "carousel_K": "Carousel", "room_K": "Room"}
_DOTTED = 200  # With fewer readings, each one is marked.
_OFF_V = 0.01  # Below this, the voltmeters read only their own noise.
_LONGEST_IN_FRAMES_S = 1200.0  # Over a longer span, a tick is narrower than a line.
_MOST_MOVES = 30  # More lines would hide the readings.
_MOST_CHANNELS = 3

Span = tuple[float, float]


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


def _environment_panels(environment: pd.DataFrame) -> list[Panel]:
    return [
        Panel("Temperature (°C)", environment, _THERMOMETERS, zero=zero_Celsius),
        Panel("Pressure (Pa)", environment, {"pressure_Pa": ""}),
    ]


def environment_figure(run: RunData, signals: Iterable[Signal]) -> Figure:
    """Plot the torque's zero against time, over the temperatures and the pressure if recorded."""
    recorded = channels_of(run)
    panels = [x for x in _environment_panels(run.environment) if x.names.keys() & recorded]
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


def span_figure(
    run: RunData, span_s: Span | None, is_blind: bool, faults: Sequence[FaultSpan] = ()
) -> Figure:
    """Plot the angle, any voltages, and the readings of whatever failed. None is the whole run.

    A fault is shaded on the readings of its instrument, or on all if that has none.
    """
    first_s, last_s = span_s or (run.ticks["time_s"].min(), run.ticks["time_s"].max())
    unit_s, unit = style.time_unit(last_s - first_s)
    faults = [fault for fault in faults if fault.overlaps(first_s, last_s)]
    panels = _panels(run, (first_s, last_s), is_blind, faults)
    drawn = {column for panel in panels for column in panel.names}
    moves_s = run.dwells["end_s"][run.dwells["end_s"].between(first_s, last_s)]
    moves = (moves_s - first_s) / unit_s if span_s and len(moves_s) <= _MOST_MOVES else []
    figure, grid = style.new_figure(len(panels), height=1.1 + 1.2 * len(panels), sharex=True)
    for axes, panel in zip(grid[:, 0], panels, strict=True):
        panel.draw(axes, first_s, unit_s, most=2400)
        for fault in faults:
            if panel.names.keys() & fault.columns or drawn.isdisjoint(fault.columns):
                ends = (np.clip([fault.from_s, fault.to_s], first_s, last_s) - first_s) / unit_s
                axes.axvspan(*ends, color=style.ORANGE, alpha=0.2, linewidth=0.8)
        upright = axes.get_xaxis_transform()
        axes.vlines(moves, 0, 1, color=style.BLUE, linestyle=":", lw=0.8, transform=upright)
    grid[-1, 0].set_xlim(0, (last_s - first_s) / unit_s)
    grid[-1, 0].set_xlabel(f"Time from {moment_text(first_s, start_utc_s(run))}, in {unit}")
    return figure


def _panels(run: RunData, span_s: Span, is_blind: bool, faults: Sequence[FaultSpan]) -> list[Panel]:
    first_s, last_s = span_s
    ticks, bridge, environment = (
        table[table["time_s"].between(first_s, last_s)]
        for table in (run.ticks, run.bridge, run.environment)
    )
    frames = _frames(run, first_s, last_s) if last_s - first_s <= _LONGEST_IN_FRAMES_S else None
    are_locked = [method_named(mode).is_locked for mode in set(run.dwells["mode"])]
    step_rad, step_V = plot_steps(run.config, is_blind, not all(are_locked or [False]))
    angles = measured(ticks) if frames is None else frames
    electrodes = {"v1_V": "Electrode 1", "v2_V": "Electrode 2"}
    outputs = {"dac1_V": "Output 1, as commanded", "dac2_V": "Output 2, as commanded"}
    panels = [
        Panel("Angle (µrad)", angles, {"angle_rad": ""}, 1e6, step=step_rad),
        Panel("Voltage (V rms)", ticks, electrodes, step=step_V),
        Panel("DAC (V)", ticks, outputs, step=step_V),
        Panel("Bridge (pF)", bridge, {"capacitance_F": ""}, 1e12),
        *_environment_panels(environment),
    ]
    wanted = {"angle_rad", *(column for fault in faults for column in fault.columns)}
    if "v1_V" in ticks and (ticks["v1_V"] > _OFF_V).any():
        wanted.add("v1_V")
    # The log does not name a device's channels, but their gaps show which they are.
    failed = [name for name in further_channels(run) if faults and environment[name].isna().any()]
    shown = [panel for panel in panels if wanted & panel.names.keys() & set(panel.table)]
    return shown + [Panel(name, environment, {name: ""}) for name in failed[:_MOST_CHANNELS]]


def _frames(run: RunData, first_s: float, last_s: float) -> pd.DataFrame | None:
    """Return the frames of a span, without reading the others; None if none is valid."""

    def time_s(row: int) -> float:
        found = run.rows("frames", slice(row, row + 1))
        return float(found["time_s"][0]) if len(found) else np.inf

    beyond = 1
    while time_s(beyond) < last_s:
        beyond *= 16
    start, stop = (bisect_left(range(beyond), each, key=time_s) for each in (first_s, last_s))
    # A damaged row has no time, and may have misled the search. The ticks then stand in.
    if not (time_s(start) >= first_s and time_s(stop) >= last_s):
        return None
    if start and not time_s(start - 1) < first_s:
        return None
    rows = run.rows("frames", slice(start, stop))
    angle_rad = np.where(rows["valid"], rows["angle_rad"], np.nan)
    return pd.DataFrame(rows).assign(angle_rad=angle_rad) if rows["valid"].sum() > 1 else None
