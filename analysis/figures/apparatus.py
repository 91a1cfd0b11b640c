"""The pendulum's response and the gain around the loop."""

import math

import numpy as np
from matplotlib.figure import Figure

from bigg.analysis.diagnostics.loop_figure import draw_bode
from bigg.analysis.figures import style
from bigg.analysis.physics.masses import mass_model
from bigg.core.config import Config
from bigg.servo.design import Design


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
