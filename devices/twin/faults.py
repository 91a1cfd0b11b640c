"""Makes the configured faults happen to the twin and its emulators."""

import math
from collections import deque
from collections.abc import Callable
from functools import partial

from bigg.core.config.twin import ScheduledFault
from bigg.core.errors import InputError
from bigg.devices.drivers.roles import CONTACTS
from bigg.devices.runtime.runner import LOOP_INSTRUMENTS
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.batch import BatchRunner
from bigg.devices.twin.emulators import Rack
from bigg.devices.twin.emulators.base import Trouble

_TROUBLES = {
    "timeout": Trouble.SILENCE,
    "garbage": Trouble.GARBAGE,
    "dropped": Trouble.DROPPED,
    "power_cycle": Trouble.DROPPED,
}
_AFTERSHOCK_S = 20.0
_AFTEREFFECT_S = 60.0  # For this long after a change, its effects may still be appearing.
_SLIP_S = 5.0
_SPACING_S = 600.0  # Faults that waited for the same use strike this far apart, not as one.


class FaultInjector:
    """Schedules each `[[twin.faults]]`. `runner` is the batch runner, if that runs the loop."""

    def __init__(self, apparatus: Apparatus, rack: Rack, runner: BatchRunner | None = None) -> None:
        self._apparatus, self._rack, self._runner = apparatus, rack, runner
        self._struck = rack.struck
        self._waiting: dict[str, deque[ScheduledFault]] = {}
        self._clear_s: dict[str, float] = {}
        self._asked = self._closed = apparatus.contacts
        self._stuck = ""
        self._last_alarm_s = self._next_alarm_s = -math.inf
        for fault in apparatus.config.twin.faults:
            if fault.contact not in (None, *CONTACTS):
                raise InputError(
                    f"There is no relay {fault.contact!r}; choose {', '.join(CONTACTS)}."
                )
            is_lasting = fault.duration is None and fault.kind != "power_cycle"
            if fault.at >= apparatus.time_s or is_lasting:
                apparatus.set_alarm(fault.at, partial(self._arm, fault))

    def calm_until_s(self) -> float:
        """Return the time before which no fault can show, so that the drive need not be watched.

        A look in each second of six simulated days would take far longer than simulating them.
        Every fault begins at an alarm, or at a use of its instrument.
        """
        apparatus = self._apparatus
        if self._next_alarm_s < apparatus.time_s:
            self._last_alarm_s = self._next_alarm_s
        self._next_alarm_s = apparatus.next_alarm_s
        changed_s = max(self._last_alarm_s, self._struck[-1][0] if self._struck else -math.inf)
        is_unsettled = apparatus.time_s < changed_s + _AFTEREFFECT_S
        is_out = apparatus.w["dac_frozen"] or apparatus.w["beam_lost"]
        return -math.inf if is_unsettled or is_out else apparatus.next_alarm_s

    def _arm(self, fault: ScheduledFault) -> None:
        apparatus, name = self._apparatus, fault.instrument
        if fault.kind == "earthquake":
            self._struck.append((apparatus.time_s, fault))
            self._shake(fault, apparatus.time_s + (fault.duration or math.inf))
        elif fault.kind == "lost_beam":
            self._strike(fault, "beam", self._hide_beam)
        elif fault.kind == "lost_reference":
            self._strike(fault, "reference", partial(self._cut_reference, fault))
        elif name == "autocollimator" or (self._runner and name in LOOP_INSTRUMENTS):
            self._strike(fault, name, partial(self._break_link, fault))  # These are always in use.
        else:
            key = name or fault.kind
            if key not in self._waiting:
                self._intercept(key)
            self._waiting.setdefault(key, deque()).append(fault)

    def _intercept(self, key: str) -> None:
        """Check for a due fault whenever this instrument, or part of the apparatus, is used."""
        apparatus = self._apparatus
        if key == "stuck_carousel":
            apparatus.is_jammed = self._is_jammed
        elif key == "stuck_relay":
            self._asked = self._closed = apparatus.contacts
            apparatus.sticking = self._sticking
        elif key == "temperature_step":
            apparatus.heating_K = self._heating_K
        else:
            emulator = getattr(self._rack, key)
            receive = emulator.receive

            def intercepted(data: bytes) -> None:
                if fault := self._due(key):
                    self._strike(fault, key, partial(self._break_link, fault))
                receive(data)

            emulator.receive = intercepted

    def _due(self, key: str) -> ScheduledFault | None:
        is_spaced = self._apparatus.time_s >= self._clear_s.get(key, -math.inf) + _SPACING_S
        return self._waiting[key][0] if self._waiting[key] and is_spaced else None

    def _strike(
        self, fault: ScheduledFault, key: str, switch: Callable[[bool], None] | None = None
    ) -> None:
        now_s = self._apparatus.time_s
        if fault in self._waiting.get(key, ()):
            self._waiting[key].remove(fault)
        self._struck.append((now_s, fault))
        self._clear_s[key] = now_s + (fault.duration or math.inf)
        if switch:
            switch(True)
            self._apparatus.set_alarm(self._clear_s[key], partial(switch, False))

    def _is_active(self, key: str) -> bool:
        return self._apparatus.time_s < self._clear_s.get(key, -math.inf)

    def _break_link(self, fault: ScheduledFault, is_broken: bool) -> None:
        name = str(fault.instrument)
        emulator = getattr(self._rack, name)
        emulator.trouble = _TROUBLES[fault.kind] if is_broken else None
        if is_broken and fault.kind == "power_cycle":
            emulator.power_cycle()
        if self._runner and name == "autocollimator":
            self._hide_beam(is_broken)
        elif self._runner and name in LOOP_INSTRUMENTS:
            self._runner.set_outage(name, is_broken)

    def _hide_beam(self, is_hidden: bool) -> None:
        self._apparatus.w["beam_lost"] += 1 if is_hidden else -1

    def _cut_reference(self, fault: ScheduledFault, is_cut: bool) -> None:
        self._rack.wiring.has_reference = not is_cut
        self._slip(1e-3 if fault.size is None else fault.size)

    def _slip(self, rate_rad_s: float) -> None:
        if not self._rack.wiring.has_reference:
            self._rack.generator2.slip(rate_rad_s * _SLIP_S)
            later_s = self._apparatus.time_s + _SLIP_S
            self._apparatus.set_alarm(later_s, partial(self._slip, rate_rad_s))

    def _shake(self, fault: ScheduledFault, until_s: float) -> None:
        apparatus = self._apparatus
        kick_rad_s = (fault.size or 500e-6) * apparatus.truth.omega_rad_s
        # Against the motion, so that aftershocks do not pump the swing without bound.
        apparatus.w["rate_rad_s"] -= math.copysign(kick_rad_s, apparatus.w["rate_rad_s"])
        if (next_s := apparatus.time_s + _AFTERSHOCK_S) < until_s:
            apparatus.set_alarm(next_s, partial(self._shake, fault, until_s))

    def _is_jammed(self) -> bool:
        if fault := self._due("stuck_carousel"):
            self._strike(fault, "stuck_carousel")
        return self._is_active("stuck_carousel")

    def _heating_K(self) -> float:
        if fault := self._due("temperature_step"):
            self._strike(fault, "temperature_step")
        if not self._is_active("temperature_step"):
            return 0.0
        latest = next(f for _, f in reversed(self._struck) if f.kind == "temperature_step")
        return 10.0 if latest.size is None else latest.size

    def _sticking(self, asked: frozenset[str]) -> frozenset[str]:
        """Return the contacts that are really closed. A freed one follows at the next switching."""
        if not self._is_active("stuck_relay"):
            self._stuck = ""
        if fault := self._due("stuck_relay"):
            closing = {contact for contact in asked - self._asked if "ground" not in contact}
            if moving := ({fault.contact} & (asked ^ self._asked) if fault.contact else closing):
                self._stuck = min(moving)
                self._strike(fault, "stuck_relay")
        self._asked = asked
        self._closed = asked - {self._stuck} | self._closed & {self._stuck}
        return self._closed
