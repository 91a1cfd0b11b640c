"""A loop's real response, from the ticks during which a sine was added to its torque."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from bigg.servo.loop import Loop

COLUMNS = (
    "frequency_Hz",
    "gain_real",
    "gain_imag",
    "u_gain",
    "compliance_real_rad_Nm",
    "compliance_imag_rad_Nm",
)


class Point(NamedTuple):
    """The response at one frequency."""

    frequency_Hz: float
    gain: complex  # To be compared with `Model.loop_gain(..., injected=True)`.
    u_gain: float  # Of its real part, and of its imaginary part.
    compliance_rad_Nm: complex  # Angle over commanded torque.

    def to_row(self) -> dict[str, float]:
        """Return real numbers, for a table."""
        gain, compliance = self.gain, self.compliance_rad_Nm
        values = self.frequency_Hz, gain.real, gain.imag, self.u_gain
        return dict(zip(COLUMNS, (*values, compliance.real, compliance.imag), strict=True))

    @classmethod
    def from_row(cls, row: Any) -> Self:
        frequency_Hz, real, imag, u_gain, *compliance = (float(row[name]) for name in COLUMNS)
        return cls(frequency_Hz, complex(real, imag), u_gain, complex(*compliance))


def measure_point(ticks: Any, frequency_Hz: float) -> Point:
    """Fit sines to evenly spaced, settled `ticks`: time_s, angle_rad, torque_Nm and injected_Nm.

    The sine's own phase is taken from `injected_Nm`. The uncertainty comes from the residuals
    at neighbouring frequencies, since a loop's noise is far from white.

    Parameters
    ----------
    ticks
        A table or a structured array with those columns.
    frequency_Hz
        Of the injected sine.

    Examples
    --------
    A loop of gain L lets through 1 / (1 + L) of the injected torque.

    >>> time_s = np.arange(100.0)
    >>> sine = 1e-9 * np.sin(2 * np.pi * 0.05 * time_s)
    >>> ticks = dict(time_s=time_s, injected_Nm=sine, torque_Nm=sine / 4, angle_rad=sine)
    >>> round(measure_point(ticks, 0.05).gain.real, 6)
    3.0
    """
    time_s = np.asarray(ticks["time_s"], float)
    if time_s.size < 8 or np.ptp(time_s) * frequency_Hz < 0.9 or not np.any(ticks["injected_Nm"]):
        raise ValueError(f"Measuring at {frequency_Hz:g} Hz takes a whole period of injection.")
    phase = 2 * math.pi * frequency_Hz * (time_s - time_s.mean())
    basis = np.column_stack([np.cos(phase), -np.sin(phase), np.ones_like(phase), phase])
    signals = np.column_stack([ticks[name] for name in ("injected_Nm", "torque_Nm", "angle_rad")])
    fit = np.linalg.lstsq(basis, signals)[0]
    injected, torque, angle = (fit[0] + 1j * fit[1]).tolist()
    spectrum = np.fft.rfft(signals[:, 1] - basis @ fit[:, 1])[1:] * 2 / time_s.size
    bins_Hz = np.fft.rfftfreq(time_s.size, np.ptp(time_s) / (time_s.size - 1))[1:]
    near = np.argsort(np.abs(bins_Hz - frequency_Hz))[1:9]  # The fit has emptied the nearest.
    u_torque = math.sqrt(np.mean(np.abs(spectrum[near]) ** 2) / 2)
    # The controller answers the whole torque with the part of it that was not injected.
    gain, u_gain = injected / torque - 1, abs(injected / torque**2) * u_torque
    return Point(frequency_Hz, gain, u_gain, angle / torque)


def measured_margins(points: Sequence[Point]) -> tuple[float, float, float]:
    """Return crossover in Hz, phase margin in degrees and gain margin in dB, by interpolation.

    Each is NaN unless two neighbouring points enclose it.

    Parameters
    ----------
    points
        From `measure_point`, at frequencies around the crossover.

    Examples
    --------
    >>> points = [Point(1.0, -2j, 0, 0), Point(4.0, -0.5j, 0, 0)]  # An integrator.
    >>> [round(each, 3) for each in measured_margins(points)]
    [2.0, 90.0, nan]
    """
    points = sorted(points, key=lambda point: point.frequency_Hz)
    log_Hz = np.log([point.frequency_Hz for point in points])
    gain = np.array([point.gain for point in points])
    level_dB, margin_deg = 20 * np.log10(np.abs(gain)), np.angle(-gain, deg=True)

    def at_fall(falling: np.ndarray, allowed: np.ndarray, wanted: np.ndarray) -> float:
        found = np.flatnonzero((falling[:-1] > 0) & (falling[1:] <= 0) & allowed)
        if not found.size:
            return math.nan
        near = slice(found[0], found[0] + 2)
        return float(np.interp(0, -falling[near], wanted[near]))

    is_smooth = np.abs(np.diff(margin_deg)) < 120  # Neither a wrap nor the resonance lies between.
    return (
        math.exp(at_fall(level_dB, is_smooth, log_Hz)),
        at_fall(level_dB, is_smooth, margin_deg),
        -at_fall(margin_deg, is_smooth & (level_dB[1:] < 0), level_dB),
    )


def actuator_response(loop: Loop, points: Sequence[Point]) -> tuple[float, float]:
    """Return the actuator's true gain and its delay in seconds, as `Model` takes them.

    The points must come from angles that are means over each tick, as a run records them. The gain
    also holds any error of the inertia. Points near the resonance count less.
    """
    frequency_Hz, _, _, compliance_rad_Nm = map(np.array, zip(*points, strict=True))
    x = frequency_Hz / loop.frequency_Hz
    hold = np.sinc(frequency_Hz * loop.tick_s) ** 2  # Once for the torque, once for the mean.
    expected = hold / (loop.stiffness_Nm_rad * (1 - x**2 + 1j * x / loop.q))
    errors = np.log(compliance_rad_Nm / expected)
    weights = ((1 - x**2) / (1 + x**2)) ** 2
    omega = 2 * math.pi * frequency_Hz
    delay_s = -np.sum(weights * omega * errors.imag) / np.sum(weights * omega**2)
    return math.exp(np.average(errors.real, weights=weights)), float(delay_s)
