"""The figures by which a loop is judged. python-control finds the margins."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bigg.servo.linear import Model
from bigg.servo.loop import Loop
from bigg.servo.performance import Conditions, Noise, Transient, noise, transient

TOLERANCES = (1e-3, 1e-5, 1e-6)


class Bode(NamedTuple):
    """The gain around a loop."""

    frequency_Hz: np.ndarray
    gain: np.ndarray

    @property
    def magnitude_dB(self) -> np.ndarray:
        return 20 * np.log10(np.maximum(np.abs(self.gain), 1e-30))

    @property
    def phase_deg(self) -> np.ndarray:
        """Without jumps, and between −315° and 45° where the magnitude last exceeds 1."""
        phase_deg = np.degrees(np.unwrap(np.angle(self.gain)))
        anchor = max(np.flatnonzero(np.abs(self.gain) > 1), default=0)
        return phase_deg - 360 * math.ceil((phase_deg[anchor] - 45) / 360)


class Margins(NamedTuple):
    """How far a loop is from the edge of stability, whether by lag or by lead.

    All are negative for an unstable loop, and NaN or infinite where nothing crosses.
    """

    crossover_Hz: float  # Where the gain is 1; of several, the one with the least margin.
    phase_deg: float
    gain_dB: float  # By which the gain may rise.
    gain_reduction_dB: float  # By which it may fall.


@dataclass(frozen=True)
class View:
    """One way to model a loop, and what follows from it."""

    model: Model = field(repr=False)
    bode: Bode = field(repr=False)
    margins: Margins
    transient: Transient = field(repr=False)

    def settling_s(self, tolerance: float = 1e-5) -> float:
        """Return the time from the start of a move until the drive stays within `tolerance`."""
        return self.transient.settling_s(tolerance) if self.model.is_stable else math.inf

    @property
    def stray_rad_Nm(self) -> float:
        """The farthest that the pendulum strays in a move, for each N m of change."""
        return float(np.abs(self.transient.angle_rad).max()) if self.model.is_stable else math.inf

    def to_json(self) -> dict[str, Any]:
        return {
            "crossover": self.margins.crossover_Hz,
            "phase_margin": self.margins.phase_deg,
            "gain_margin": self.margins.gain_dB,
            "stable": self.model.is_stable,
            "gain_reduction_margin": self.margins.gain_reduction_dB,
            "settling_time": self.settling_s(),
            "settling_times": {f"{each:.0e}": self.settling_s(each) for each in TOLERANCES},
            "stray_per_torque": self.stray_rad_Nm,
            "poles": [[pole.real, pole.imag] for pole in self.model.poles_rad_s.tolist()],
        }


@dataclass(frozen=True)
class Design:
    """A loop under given conditions."""

    loop: Loop
    conditions: Conditions
    published: View  # The Kalman filter taken as ideal, and no delay.
    delayed: View  # The same with one tick of delay.
    implemented: View  # With the Kalman filter and the conditions' delay, cut at the actuator.
    noise: Noise | None  # As implemented, if that is stable.

    @property
    def is_stable(self) -> bool:
        return self.published.model.is_stable and self.implemented.model.is_stable

    def to_json(self) -> dict[str, Any]:
        """Return the published view, with the others inside. Hz, degrees and dB; otherwise SI."""
        return {
            **self.published.to_json(),
            "stable": self.is_stable,
            "delayed": self.delayed.to_json(),
            "implemented": {"delay": self.conditions.delay_s, **self.implemented.to_json()},
            "noise": self.noise
            and {
                "drive": self.noise.drive_Nm,
                "drive_of_reach": self.noise.drive_Nm / self.loop.actuator.reach_Nm,
                "angle": self.noise.angle_rad,
                "scatter": self.noise.scatter_Nm,
                "scatter_added": self.noise.added_Nm,
                "scatter_excess": self.noise.excess,
            },
        }


def design(loop: Loop, conditions: Conditions = Conditions()) -> Design:  # noqa: B008 (frozen)
    """Return margins, poles, settling and noise. An unstable loop is described too.

    Parameters
    ----------
    loop
        The oscillator and its controller.
    conditions
        The delay, the moves and the noise that it has to work with.

    Examples
    --------
    >>> f"{design(Loop()).published.margins.phase_deg:.1f}°"
    '27.3°'
    """

    def view(**how: Any) -> View:
        model = Model(loop, **how)
        if not np.abs(model.closed.a).max() < 1e60:
            raise ValueError("The loop's numbers overflow; check the units of gains and noises.")
        return View(model, bode(model), margins(model), transient(model, conditions.move_s))

    implemented = view(delay_s=conditions.delay_s)
    return Design(
        loop,
        conditions,
        published=view(ideal_filter=True),
        delayed=view(ideal_filter=True, delay_s=loop.tick_s),
        implemented=implemented,
        noise=noise(implemented.model, conditions) if implemented.model.is_stable else None,
    )


def bode(model: Model) -> Bode:
    """Return the gain around the loop, from below its slowest pole to just short of Nyquist."""
    frequency_Hz = model.frequencies_Hz()[:-1]
    return Bode(frequency_Hz, model.loop_gain(frequency_Hz))


def margins(model: Model) -> Margins:
    """Return the margins, from sampled gains: polynomials in z are too ill-conditioned here."""
    import control  # Takes seconds, and Bode data can do without it.

    frequency_Hz = model.frequencies_Hz(2000)
    frequency_Hz = np.r_[frequency_Hz, 1.001 * frequency_Hz[-1]]  # To see a crossing at Nyquist.
    gain = model.loop_gain(frequency_Hz)
    if not gain.any():
        return Margins(math.nan, math.inf, math.inf, math.inf)
    response = control.frd(gain, 2 * math.pi * frequency_Hz)
    factors, phases_deg, _, _, crossovers, _ = control.stability_margins(response, returnall=True)

    gains_dB = 20 * np.log10(factors[factors < 1e10])  # Beyond that lie zeros, not crossings.
    crossover_Hz, phase_deg = math.nan, math.inf
    if phases_deg.size:
        least = np.argmin(np.abs(phases_deg))
        crossover_Hz, phase_deg = float(crossovers[least]) / (2 * math.pi), float(phases_deg[least])
    rise_dB = float(gains_dB[gains_dB > 0].min(initial=math.inf))
    fall_dB = float(-gains_dB[gains_dB < 0].max(initial=-math.inf))
    if model.is_stable:
        return Margins(crossover_Hz, abs(phase_deg), rise_dB, fall_dB)
    return Margins(crossover_Hz, -abs(phase_deg), -fall_dB, -rise_dB)
