"""Bode, Nyquist, step and pole plots of a loop design."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bigg.core.figure import NotebookFigure
from bigg.servo.design import Design, View
from bigg.servo.response import Point

_PUBLISHED: dict[str, Any] = {"color": "C0"}
_IMPLEMENTED: dict[str, Any] = {"color": "C1", "linestyle": "--"}
_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.7}


def loop_figure(design: Design, measured: Sequence[Point] = ()) -> Figure:
    """Draw the loop as published and as implemented, with any points measured by injection."""
    figure = NotebookFigure(figsize=(13, 7.5), layout="constrained")
    axes = figure.subplot_mosaic([["gain", "nyquist", "drive"], ["phase", "poles", "error"]])
    axes["phase"].sharex(axes["gain"])
    axes["error"].sharex(axes["drive"])
    draw_bode(axes["gain"], axes["phase"], design)
    _draw(axes, design.published, _PUBLISHED, "x")
    _draw(axes, design.implemented, _IMPLEMENTED, "+")
    if measured:
        _draw_points(axes, design.published, measured)
    _frame(axes, design)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    return figure


def draw_bode(gain: Axes, phase: Axes, design: Design) -> None:
    """Draw the gain around the loop, with its margins in the labels."""
    for name, view, style in (
        ("As published", design.published, _PUBLISHED),
        ("As implemented", design.implemented, _IMPLEMENTED),
    ):
        crossover_Hz, phase_deg, gain_dB, _ = view.margins
        summary = f"crossover {crossover_Hz * 1e3:.1f} mHz, margins {phase_deg:.1f}°"
        summary += f" and {gain_dB:.1f} dB".replace("inf", "∞")
        label = f"{name}: {summary if view.model.is_stable else 'unstable'}"
        gain.semilogx(view.bode.frequency_Hz, view.bode.magnitude_dB, label=label, **style)
        phase.semilogx(view.bode.frequency_Hz, view.bode.phase_deg, **style)
    gain.set(ylabel="Loop gain (dB)", ylim=(-60, 60))
    gain.axhline(0, **_GUIDE)
    phase.set_yticks(range(-360, 181, 90))
    phase.set(xlabel="Frequency (Hz)", ylabel="Phase (°)", ylim=(-370, 190))
    phase.axhline(-180, **_GUIDE)


def _draw(axes: dict[str, Axes], view: View, style: dict, mark: str) -> None:
    bode, (time_s, _, drive), poles = view.bode, view.transient, view.model.poles_rad_s
    near = np.where(np.abs(bode.gain) < 20, bode.gain, np.nan)
    axes["nyquist"].plot(near.real, near.imag, **style)
    axes["poles"].plot(poles.real, poles.imag, mark, color=style["color"], markersize=9)
    axes["drive"].plot(time_s, -drive, **style)
    axes["error"].semilogy(time_s, np.abs(drive + 1), **style)


def _draw_points(axes: dict[str, Axes], view: View, measured: Sequence[Point]) -> None:
    frequency_Hz, gain, *_ = map(np.array, zip(*measured, strict=True))
    level_dB = 20 * np.log10(np.abs(gain))
    curve_deg = np.interp(frequency_Hz, view.bode.frequency_Hz, view.bode.phase_deg)
    phase_deg = curve_deg + (np.angle(gain, deg=True) - curve_deg + 180) % 360 - 180
    axes["gain"].plot(frequency_Hz, level_dB, "k.", label="measured by injection")
    axes["phase"].plot(frequency_Hz, phase_deg, "k.")
    axes["nyquist"].plot(gain.real, gain.imag, "k.")


def _frame(axes: dict[str, Axes], design: Design) -> None:
    axes["gain"].set_title("Bode")
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes["nyquist"].plot(circle.real, circle.imag, **_GUIDE)
    axes["nyquist"].plot(-1, 0, "r+", markersize=10)
    axes["nyquist"].set(title="Nyquist, positive frequencies", aspect="equal")
    axes["nyquist"].set(xlabel="Real part", ylabel="Imaginary part", xlim=(-2.5, 1.5), ylim=(-2, 2))

    poles = design.implemented.model.poles_rad_s
    size = 1.2 * np.abs(poles[:7]).max()  # The four of the controller, and the Kalman filter's.
    axes["poles"].axvline(0, **_GUIDE)
    axes["poles"].set_title("Slowest closed-loop poles")
    axes["poles"].set(xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
    axes["poles"].set(xlim=(-size, max(size / 5, 1.2 * poles[0].real)), ylim=(-size, size))

    end_s = 1.2 * design.implemented.settling_s(1e-6)
    if not math.isfinite(end_s):
        end_s = design.implemented.transient.time_s[-1]
    axes["drive"].set_title(f"Step of the outside torque, over {design.conditions.move_s:g} s")
    axes["drive"].set(ylabel="Drive against it, over the step", xlim=(0, end_s))
    axes["error"].axhline(1e-5, **_GUIDE)
    axes["error"].set_xlabel("Time from the start of the move (s)")
    axes["error"].set_ylabel("Relative error of the drive")
    axes["error"].set_ylim(1e-8, 10 if design.is_stable else 1e3)
    for each in axes.values():
        each.grid(alpha=0.25)
