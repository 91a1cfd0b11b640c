"""α stays constant for as long as the two generators share one reference."""

import math

import numpy as np

from bigg.core.config import Config
from bigg.core.errors import Fault

_TICKS = 25  # Their median passes over a burst in which a voltmeter's timer slipped.
_LEAST_TICKS = 9


class PhaseWatch:
    """Compares α with its value in the first ticks that it is shown."""

    def __init__(self) -> None:
        self._first_rad = math.nan

    def check(self, ticks: np.ndarray, config: Config) -> None:
        """Raise `Fault` if α has moved by more than `watch.max_phase_change`."""
        if math.isnan(self._first_rad):
            self._first_rad = _alpha_rad(ticks[:_TICKS], config)
        moved_rad = _alpha_rad(ticks[-_TICKS:], config) - self._first_rad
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
    if len(values) < _LEAST_TICKS:
        return math.nan
    offsets = sorted(math.remainder(each - values[0], math.tau) for each in values)
    return values[0] + offsets[len(offsets) // 2]
