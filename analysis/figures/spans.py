"""What was read over a span of a campaign, from a few seconds to all of it."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bigg.analysis.budget.blinding import plot_steps
from bigg.analysis.figures import style
from bigg.analysis.figures.readings import Panel, environment_panels, further_channels
from bigg.analysis.reduction.run_data import RunData, start_utc_s
from bigg.analysis.reduction.spans import FaultSpan, measured
from bigg.core.methods import method_named
from bigg.core.times import moment_text

_OFF_V = 0.01  # Below this, the voltmeters read only their own noise.
_LONGEST_IN_FRAMES_S = 1200.0  # Over a longer span, a tick is narrower than a line.
_MOST_MOVES = 30  # More lines would hide the readings.
_MOST_CHANNELS = 3


def span_figure(
    run: RunData,
    span_s: tuple[float, float] | None,
    is_blind: bool,
    faults: Sequence[FaultSpan] = (),
) -> Figure:
    """Plot the angle, any voltages, and the readings of whatever failed. None is the whole run.

    A fault is shaded on the readings of its instrument, or on all if that has none.
    """
    first_s, last_s = span_s or (run.ticks["time_s"].min(), run.ticks["time_s"].max())
    unit_s, unit = style.time_unit(last_s - first_s)
    faults = [fault for fault in faults if fault.overlaps(first_s, last_s)]
    panels = _panels(run, first_s, last_s, is_blind, faults)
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


def _panels(
    run: RunData, first_s: float, last_s: float, is_blind: bool, faults: Sequence[FaultSpan]
) -> list[Panel]:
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
        *environment_panels(environment),
    ]
    wanted = {"angle_rad", *(column for fault in faults for column in fault.columns)}
    if "v1_V" in ticks and (ticks["v1_V"] > _OFF_V).any():
        wanted.add("v1_V")
    # The log does not name a device's channels, but their gaps show which they are.
    failed = [name for name in further_channels(run) if faults and environment[name].isna().any()]
    return [
        *(panel for panel in panels if wanted & panel.names.keys() & set(panel.table)),
        *(Panel(name, environment, {name: ""}) for name in failed[:_MOST_CHANNELS]),
    ]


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
