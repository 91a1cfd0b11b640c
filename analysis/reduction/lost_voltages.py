"""Voltages for the ticks in which a voltmeter was away, while the loop kept its lock.

The loop's commands to the DAC are stored for every tick. The ticks on both sides of the gap give
the volts for each volt of the DAC, so the result still rests on the voltmeters.
"""

import numpy as np

from bigg.servo.state import DAC_SPAN_V

MOST_RESTORED = 0.15
"""Of the ticks of a dwell."""
_NEIGHBOURS = 100  # On each side of a gap.


def gaps(is_lost: np.ndarray, shortest: int) -> list[slice]:
    """Return the unbroken runs of at least `shortest` lost ticks; none if they are too many."""
    edges = np.flatnonzero(np.diff(is_lost, prepend=False, append=False)).reshape(-1, 2)
    edges = edges[edges[:, 1] - edges[:, 0] >= shortest]
    is_too_many = np.diff(edges).sum() > MOST_RESTORED * len(is_lost)
    return [] if is_too_many else [slice(*each) for each in edges]


def restore(
    columns: dict[str, np.ndarray], dac_V: list[np.ndarray], is_good: np.ndarray, gap: slice
) -> None:
    """Fill in v1_V, v2_V and alpha_rad of a gap, from the good ticks around it."""
    good = np.flatnonzero(is_good & np.isfinite(sum(dac_V)))
    middle = np.searchsorted(good, gap.start)
    if not len(near := good[max(middle - _NEIGHBOURS, 0) : middle + _NEIGHBOURS]):
        return
    for name, command_V in zip(("v1_V", "v2_V"), dac_V, strict=True):
        amplitude = command_V + DAC_SPAN_V
        if total := amplitude[near].sum():
            columns[name][gap] = amplitude[gap] * columns[name][near].sum() / total
    columns["alpha_rad"][gap] = np.angle(np.exp(1j * columns["alpha_rad"][near]).sum())
