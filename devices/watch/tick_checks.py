"""What the loop's ticks say about the pendulum and the drive."""

import math
from collections.abc import Iterable

import numpy as np

from bigg.analysis.reduction.ticks import LONGEST_GAP_TICKS, MOST_MISSING, restorable_gaps
from bigg.core.config import Config
from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.servo import Loop, Regime
from bigg.servo.state import DAC_SPAN_V

_PHASE_TICKS = 25  # Their median passes over a burst in which a voltmeter's timer slipped.
_LEAST_PHASE_TICKS = 9


def check_angles(ticks: np.ndarray, loop: Loop, signal_Nm: float) -> None:
    """Raise `Fault` if the beam was lost, or the pendulum jolted. `signal_Nm` is the masses' ΔN."""
    if len(ticks) < 3:
        return
    if lost := np.count_nonzero(ticks["flags"] & Flag.ANGLE_LOST.value):
        if lost > 2:
            raise Fault(
                "autocollimator", f"no valid angle for {lost * loop.tick_s:.0f} s", "lost_beam"
            )
        return
    # A jolt shows as a torque, I φ'' + κ φ, far beyond the actuator, the masses and the noise.
    inertial = loop.inertia_kg_m2 / loop.tick_s**2
    weights = inertial, loop.stiffness_Nm_rad - 2 * inertial, inertial
    torque_Nm = np.correlate(ticks["angle_rad"], weights)
    floor_Nm = 3 * max(loop.actuator.reach_Nm, signal_Nm)
    if torque_Nm.max() - torque_Nm.min() > floor_Nm and len(ticks) > 8:
        excess_Nm = np.abs(torque_Nm - np.median(torque_Nm))
        if excess_Nm.max() > max(20 * np.median(excess_Nm), floor_Nm):
            raise Fault("pendulum", f"jolted by {excess_Nm.max() * 1e9:.0f} nN m", "jolt")


def check_voltages(ticks: np.ndarray, loop: Loop, channels: Iterable[int] = (1, 2)) -> None:
    """Raise `Fault` if a voltmeter read far from what the loop had commanded."""
    bias_V = loop.actuator.bias_V
    for n in channels:
        wanted_V = bias_V + bias_V / DAC_SPAN_V * ticks[f"dac{n}_V"]
        wrong = np.abs(ticks[f"v{n}_V"] - wanted_V) > 0.15 * bias_V
        if not np.count_nonzero(wrong):
            continue
        wrong &= ticks["flags"] & Flag.VOLTAGE_LOST.value == 0  # The DAC may have been late.
        if wrong.any():
            first = wrong.argmax()
            raise Fault(
                f"generator{n}",
                f"gives {ticks[f'v{n}_V'][first]:.1f} V for {wanted_V[first]:.1f} V; check it, "
                "its DAC channel and actuator.transformer_ratio",
                "wrong_voltage",
            )


def check_not_tripped(ticks: np.ndarray | np.void) -> None:
    """Raise `Fault` if the loop has taken the drive to zero for lack of an angle."""
    if (ticks["regime"] == Regime.TRIPPED.value).any():
        raise Fault(
            "autocollimator", "the angle was lost or out of range; the drive is off", "lost_beam"
        )


def check_lock(ticks: np.ndarray) -> None:
    """Raise `Fault` unless the pendulum was locked throughout, with voltage to spare."""
    if np.count_nonzero(ticks["regime"] != Regime.LOCKED.value):
        check_not_tripped(ticks)
        raise Fault("servo", "lost its lock", "lost_lock")
    if np.count_nonzero(ticks["flags"] & Flag.SATURATED.value):
        raise Fault("servo", "the drive saturated", "saturated")


def check_gaps(ticks: np.ndarray, *, locked: bool) -> None:
    """Raise `Fault` if so many ticks are spoilt that the analysis would leave the dwell out.

    Late instruments report no fault, and could otherwise go on so for days.
    """
    needed = Flag.ANGLE_LOST | Flag.VOLTAGE_LOST if locked else Flag.ANGLE_LOST
    is_spoilt = ticks["flags"] & needed.value != 0
    if not is_spoilt.any():
        return
    is_unread = np.isnan(ticks["v1_V"] + ticks["v2_V"]) & (
        ticks["flags"] == Flag.VOLTAGE_LOST.value
    )
    for gap in restorable_gaps(is_unread):  # The analysis bridges these.
        is_spoilt[gap] = False
    spoilt = np.count_nonzero(is_spoilt)
    if spoilt > max(MOST_MISSING * len(ticks), LONGEST_GAP_TICKS):
        raise Fault(
            "servo",
            f"{spoilt} of the dwell's {len(ticks)} ticks lack an angle or a steady voltage; "
            "the beam may be weak, a voltmeter away, or an instrument or the computer too slow",
            "spoilt_ticks",
        )


class PhaseWatch:
    """Compares α with its first value. It is constant while the generators share a reference."""

    def __init__(self) -> None:
        self._first_rad = math.nan

    def check(self, ticks: np.ndarray, config: Config) -> None:
        """Raise `Fault` if α has moved by more than `watch.max_phase_change`."""
        if math.isnan(self._first_rad):
            self._first_rad = _alpha_rad(ticks[:_PHASE_TICKS], config)
        moved_rad = _alpha_rad(ticks[-_PHASE_TICKS:], config) - self._first_rad
        moved_rad = abs(math.remainder(moved_rad, math.tau))
        if moved_rad > config.watch.max_phase_change:
            raise Fault(
                "generator2",
                f"its phase α has moved by {moved_rad:.3f} rad (watch.max_phase_change), so it has "
                "lost its lock; check the 10 MHz cable",
                "lost_reference",
            )


def _alpha_rad(ticks: np.ndarray, config: Config) -> float:
    """Return the median over the ticks with enough voltage to tell a phase; NaN if too few have."""
    is_driven = np.minimum(ticks["v1_V"], ticks["v2_V"]) > config.actuator.bias / 10
    values = ticks["alpha_rad"][is_driven].tolist()
    if len(values) < _LEAST_PHASE_TICKS:
        return math.nan
    offsets = sorted(math.remainder(each - values[0], math.tau) for each in values)
    return values[0] + offsets[len(offsets) // 2]
