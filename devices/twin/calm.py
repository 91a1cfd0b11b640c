"""Tells the bench when the twin's drive need not be watched.

A look in each second of six simulated days would take far longer than simulating them. Every
fault of the twin begins at an alarm, or at a use of its instrument, so in between a look finds
nothing.
"""

import math

from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.faults import FaultInjector

_AFTEREFFECT_S = 60.0  # For this long after a change, its effects may still be appearing.


class Calm:
    def __init__(self, apparatus: Apparatus, faults: FaultInjector) -> None:
        self._apparatus, self._struck = apparatus, faults.struck
        self._last_alarm_s = self._next_alarm_s = -math.inf

    def until_s(self) -> float:
        """Return the time before which no fault can show."""
        apparatus = self._apparatus
        if self._next_alarm_s < apparatus.time_s:
            self._last_alarm_s = self._next_alarm_s
        self._next_alarm_s = apparatus.next_alarm_s
        changed_s = max(self._last_alarm_s, self._struck[-1][0] if self._struck else -math.inf)
        is_unsettled = apparatus.time_s < changed_s + _AFTEREFFECT_S
        is_out = apparatus.w["dac_frozen"] or apparatus.w["beam_lost"]
        return -math.inf if is_unsettled or is_out else apparatus.next_alarm_s
