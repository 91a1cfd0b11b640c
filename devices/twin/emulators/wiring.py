"""The cables between the emulators and the apparatus, and a watch on the interlocks."""

import math

from bigg.core.clock import Clock
from bigg.devices.twin.apparatus import Apparatus
from bigg.servo.state import DAC_SPAN_V

RELAY_TRAVEL_S = 0.015
_LIVE_V = 0.1
_MOST_EXTRA_DIGITS = 8


class Wiring:
    """Passes on what the instruments do, and notes in `breaches` whatever would do harm."""

    def __init__(self, world: Apparatus, clock: Clock) -> None:
        self.world, self.clock = world, clock
        self.breaches: list[str] = []
        self.closed = frozenset({"1-ground", "2-ground", "3-ground"})
        self.dac_changed_s = -math.inf
        self.has_sync = True
        """Whether generator 1 gives the edges that trigger the voltmeters."""
        self.sync_needs_output = world.config.twin.sync_needs_output
        self.has_reference = True
        """Whether the 10 MHz of generator 1 reaches generator 2."""
        noise = world.config.twin.noise
        self.extra_digits = min(max(math.ceil(-math.log10(noise or 1e-99)), 0), _MOST_EXTRA_DIGITS)
        """Decimals that text replies gain as the noise is turned down."""
        self._dac_V = [math.nan, math.nan]
        self._is_on = [False, False]
        self._frequencies_Hz: list[float | None] = [None, None]
        self._opened_s: dict[str, float] = {}
        world.set_contacts(self.closed)

    def breach(self, what: str) -> None:
        self.breaches.append(f"{self.clock.now():.3f} s: {what}")

    def set_dac(self, channel: int, volts_V: float) -> None:
        if abs(volts_V) > DAC_SPAN_V + 1e-3:
            self.breach(f"DAC {channel + 1} overdrives its generator with {volts_V:g} V")
        if volts_V != self._dac_V[channel]:
            self._dac_V[channel], self.dac_changed_s = volts_V, self.clock.now()
        self.world.set_dac(channel, volts_V)

    def set_frequency(self, channel: int, frequency_Hz: float | None) -> None:
        """A generator now runs at this frequency; None if it is off."""
        self._frequencies_Hz[channel] = frequency_Hz
        if frequency_Hz is None:
            return
        if not math.isclose(self._frequencies_Hz[1 - channel] or frequency_Hz, frequency_Hz):
            self.breach(f"generator {channel + 1} is on, but not at the other's frequency")
        self.world.set_frequency(channel, frequency_Hz)

    def set_generator(self, channel: int, rest_V: float, slope: float, phase_rad: float) -> None:
        actuator = self.world.config.actuator
        highest_V = (rest_V + abs(slope) * DAC_SPAN_V) * actuator.transformer_ratio
        if highest_V > actuator.max_voltage * (1 + 1e-9):
            self.breach(f"generator {channel + 1} can put {highest_V:.1f} V on its electrode")
        self._is_on[channel] = highest_V > 0
        self.world.set_generator(channel, rest_V, slope, phase_rad)

    def set_contacts(self, closed: frozenset[str]) -> None:
        if closed == self.closed:
            return
        now_s = self.clock.now()
        if any(self._is_on) or max(self.world.drive_V(0), self.world.drive_V(1)) > _LIVE_V:
            self.breach(f"{_names(closed ^ self.closed)} switched while a transformer was live")
        for contact in self.closed - closed:
            self._opened_s[contact] = now_s
        moving = {c for c, time_s in self._opened_s.items() if now_s - time_s < RELAY_TRAVEL_S}
        touching = closed | moving
        for contact in sorted(closed - self.closed):
            if others := frozenset(c for c in touching if c[0] == contact[0] and c != contact):
                self.breach(f"{contact} made before {_names(others)} broke")
        terminals = {contact[2:] for contact in touching}
        # To open contacts that the last user left so is no breach.
        if closed - self.closed and "drive" in terminals and terminals & {"high", "low"}:
            self.breach(f"the bridge met a driven electrode: {_names(touching)}")
        self.closed = closed
        self.world.set_contacts(closed)


def _names(contacts: frozenset[str]) -> str:
    return ", ".join(sorted(contacts))
