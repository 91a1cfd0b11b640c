"""The angle and the voltages over a span of a campaign, from a few seconds to all of it."""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigg.analysis.budget.blinding import plot_steps
from bigg.analysis.figures import style
from bigg.analysis.reduction.dates import start_utc_s
from bigg.analysis.reduction.run_data import RunData
from bigg.core.methods import method_named
from bigg.core.times import moment_text

_OFF_V = 0.01  # Below this, the voltmeters read only their own noise.
_LONGEST_IN_FRAMES_S = 1200.0  # Over a longer span, a tick is narrower than a line.


def span_figure(
    run: RunData,
    span_s: tuple[float, float] | None,
    is_blind: bool,
    faults_s: Sequence[float] = (),
    zero_s: float | None = None,
) -> Figure:
    """Plot the angle and any voltages, with a dashed line at each fault. None is the whole run.

    The time axis counts from `zero_s`, by default the start of the span.
    """
    first_s, last_s = span_s or (run.ticks["time_s"].min(), run.ticks["time_s"].max())
    zero_s = first_s if zero_s is None else zero_s
    unit_s, unit = style.time_unit(last_s - first_s)
    ticks = run.ticks.iloc[slice(*run.ticks["time_s"].searchsorted([first_s, last_s]))]
    frames = _frames(run, first_s, last_s) if last_s - first_s <= _LONGEST_IN_FRAMES_S else None
    are_locked = [method_named(mode).is_locked for mode in set(run.dwells["mode"])]
    angle_step_rad, voltage_step_V = plot_steps(
        run.config, is_blind, not all(are_locked or [False])
    )
    has_volts = "v1_V" in ticks and bool((ticks["v1_V"] > _OFF_V).any())
    figure, grid = style.new_figure(1 + has_volts, height=2.2 + 1.1 * has_volts, sharex=True)

    def draw(
        axes: Axes, table: pd.DataFrame, key: str, step: float, scale: float, **look: Any
    ) -> None:
        time_s, values = table[["time_s", key]].dropna(subset="time_s").to_numpy(float).T
        time_s, values = style.envelope(time_s, values, most=2400)
        values = np.round(values / step) * step if step else values
        axes.plot((time_s - zero_s) / unit_s, values * scale, lw=0.8, **look)
        axes.ticklabel_format(useOffset=False)

    angles = ticks if frames is None else frames
    draw(grid[0, 0], angles, "angle_rad", angle_step_rad, 1e6, color=style.INK)
    grid[0, 0].set_ylabel("Angle (µrad)")
    if has_volts:
        volts = grid[1, 0]
        draw(volts, ticks, "v1_V", voltage_step_V, 1, color=style.GREEN, label="Electrode 1")
        draw(volts, ticks, "v2_V", voltage_step_V, 1, color=style.GREY, label="Electrode 2")
        volts.set_ylabel("Voltage (V rms)")
        style.legend(volts)
    marks = [(each - zero_s) / unit_s for each in faults_s if first_s <= each <= last_s]
    for axes in grid[:, 0] if marks else ():
        look: dict[str, Any] = {"color": style.ORANGE, "linestyle": "--", "linewidth": 0.8}
        axes.vlines(marks, 0, 1, transform=axes.get_xaxis_transform(), **look)
    grid[-1, 0].set_xlim((first_s - zero_s) / unit_s, (last_s - zero_s) / unit_s)
    grid[-1, 0].set_xlabel(f"Time from {moment_text(zero_s, start_utc_s(run))}, in {unit}")
    return figure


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
