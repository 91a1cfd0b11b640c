"""Switches the generators off within seconds once the loop no longer controls their voltage."""

import logging
import math
from bisect import bisect_right
from collections.abc import Callable

import numpy as np

from bigg.core.errors import Fault
from bigg.devices.runtime.device import Context
from bigg.devices.watch.tick_checks import check_not_tripped, check_voltages
from bigg.servo import Regime

_EVERY_S = 1.0
_STALLED_S = 4.0  # Without a tick for this long beyond its own length, the loop has stalled.
_CONTROLLING = ("dac", "autocollimator")  # The loop keeps control without its voltmeters.
_log = logging.getLogger("bigg")


class DriveWatch:
    """A `Duty` of the job thread, so it is done in every wait, and between plans too.

    `on_since_s` tells when each generator was switched on: infinite while it is off.
    """

    def __init__(
        self, context: Context, on_since_s: Callable[[], list[float]], cut_drive: Callable[[], None]
    ) -> None:
        self._context, self._runner, self._faults = context, context.runner, context.faults
        self._on_since_s, self._cut_drive = on_since_s, cut_drive
        self._checked_s = self._newest_s = -math.inf
        self.calm_until_s: Callable[[], float] = lambda: -math.inf
        """The time before which no fault can show. Only a simulation knows one."""

    def due_s(self) -> float:
        if (on_s := min(self._on_since_s())) == math.inf:
            return math.inf
        return max(self._checked_s, on_s, self.calm_until_s()) + _EVERY_S

    def perform(self) -> None:
        """Raise `Fault`, with the generators off, if control is lost."""
        self._checked_s = self._context.clock.now()
        try:
            self._check()
        except Fault:
            self._cut_drive()
            raise

    def failed_while_idle(self, fault: Fault) -> None:
        _log.warning("The drive is off. %s", fault)
        self._faults.postpone(fault)

    def _check(self) -> None:
        self._faults.raise_first(self._faults.take_pending(_CONTROLLING))
        now_s, tick_s = self._checked_s, self._context.config.tick_s
        ticks = self._runner.ticks(now_s - _STALLED_S - 2 * tick_s)
        if not len(ticks):
            raise Fault("servo", "the loop has stopped ticking", "loop_stalled")
        if ticks["time_s"][-1] == self._newest_s:  # A slow balance's tick outlasts several looks.
            return
        for number, on_s in enumerate(self._on_since_s(), 1):
            driven = ticks[bisect_right(ticks["time_s"], on_s + 2 * tick_s) :]
            check_not_tripped(driven[-1:])
            # The wiring test sets voltages by hand, and explains a wrong one better.
            is_manual = driven["regime"] == Regime.MANUAL.value
            looped = driven[~is_manual] if np.count_nonzero(is_manual) else driven
            check_voltages(looped, self._context.loop, [number])
        self._newest_s = ticks["time_s"][-1]
