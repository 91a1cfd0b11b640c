"""One dwell, as recorded and with other gains."""

import numpy as np
from matplotlib.figure import Figure
from scipy.signal.windows import hann

from bigg.analysis.figures import style
from bigg.playback.other_gains import WhatIf

_SMOOTHING_TICKS = 35


def what_if_figure(found: WhatIf) -> Figure:
    """Plot the middle dwell from the start of its move: the torque that acted, and both loops."""
    dwell = found.dwells.iloc[len(found.dwells) // 2]
    shown = slice(*np.searchsorted(found.recorded["time_s"], dwell[["move_s", "end_s"]]))
    unit_s, unit = style.time_unit(dwell["end_s"] - dwell["move_s"])
    time = (found.recorded["time_s"].to_numpy()[shown] - dwell["move_s"]) / unit_s
    figure, grid = style.new_figure(3, height=6.2, sharex=True)
    outside, angle, drive = grid[:, 0]

    window = hann(_SMOOTHING_TICKS)
    smooth_Nm = np.convolve(found.outside_Nm, window / window.sum(), "same")
    outside.plot(time, smooth_Nm[shown] * 1e9, color=style.INK, linewidth=1)
    outside.set_title("The torque that acted, rebuilt and smoothed", loc="left", size=10)
    outside.set_ylabel("Torque (nN m)")
    for ticks, colour, label in (
        (found.recorded, style.BLUE, "As recorded"),
        (found.other, style.ORANGE, f"With {found.label}"),
    ):
        line = {"color": colour, "linewidth": 1, "label": label}
        angle.plot(time, ticks["error_rad"].to_numpy()[shown] * 1e6, **line)
        drive.plot(time, ticks["torque_Nm"].to_numpy()[shown] * 1e9, **line)
    style.legend(angle, columns=2 if len(found.changes) < 3 else 1)
    angle.set_ylabel("Angle error (µrad)")
    drive.set_ylabel("Drive (nN m)")
    drive.set_xlabel(f"Time since the masses left for {dwell['position']} ({unit})")
    return style.stamp(figure, [found.uid], found.simulated, blinded=False)
