"""Cards in a Keysight 34970A or 34972A frame, or a DAQ970A: thermometers, relays and a DAC.

Nothing here sends `*RST` or `SYST:CPON`: both open every relay and set the DAC to 0 V. A frame
that resets at power-on does the same, grounds included, so each is told to recall its last state.
Checked against its Command Reference and User's Guide, benchloom, and a public DAQ970A driver.
"""

from collections.abc import Iterable
from dataclasses import replace

from bigg.core.units import ZERO_CELSIUS_K
from bigg.devices.drivers.base import ScpiDriver
from bigg.devices.drivers.limits import check_modulation
from bigg.devices.drivers.link import InstrumentFault, Overload, canonical
from bigg.devices.drivers.roles import CONTACTS

_MARK = 60  # Left in the event-enable register, which a power cycle clears after *PSC 1.
_TRAVEL_S = 0.05  # For the high-voltage relays, whose contacts the card cannot sense.
_SCAN_S = 0.75
_READING_EXTRAS = ("CHAN", "TIME", "UNIT", "ALAR")


class _Card(ScpiDriver):
    framing = replace(ScpiDriver.framing, flow_control="xon_xoff", may_lack_markers=False)
    model: str

    @property
    def _slot(self) -> int:
        return 100 * getattr(self.config, self.name).slot

    def connect(self) -> str:
        with self.link.lock:
            if canonical(self.link.address).startswith("ASRL"):
                self.link.write("SYST:REM")  # Only on RS-232 does it stay in local mode until told.
            identity = self.identify("*IDN?", "34970A", "34972A", "DAQ970A", "DAQ973A")
            # ABOR stops a scan that the last user left running.
            self.command(f"*CLS;ABOR;*PSC 1;*ESE {_MARK};:MEM:STAT:REC:AUTO ON")
            model, slot = self.model, self._slot
            if "DAQ97" in identity:  # Its DAQM901A takes the place of the 34901A, and so on.
                model, slot = f"DAQM{model[2:]}", slot // 100
            card = self.link.query(f"SYST:CTYP? {slot}")
            if model not in card:
                raise InstrumentFault(
                    self.name,
                    f"slot {self._slot} holds {card[:80]!r}, not a {model}; check {self.name}.slot",
                )
            self._check_mark()
        return f"{identity} with {model}"

    def verify(self) -> None:
        self._check_mark()

    def _check_mark(self) -> None:
        if self.link.numbers("*ESE?", 1) != [_MARK]:
            raise InstrumentFault(self.name, "has lost its settings; was its power cut?")

    def _channels(self, numbers: Iterable[int]) -> str:
        return f"(@{','.join(str(self._slot + number) for number in numbers)})"


class Thermometers34901(_Card):
    """10 kΩ thermistors from channel 1 on."""

    model = "34901A"

    def connect(self) -> str:
        identity = super().connect()
        self.command(";:".join(f"FORM:READ:{extra} OFF" for extra in _READING_EXTRAS))
        return identity

    def read_K(self) -> tuple[float, ...]:
        places = self.config.thermometers.sensors
        question = f"MEAS:TEMP? THER,10000,{self._channels(range(1, len(places) + 1))}"
        values = self.link.numbers(question, len(places), _SCAN_S * max(len(places) / 3, 1))
        for place, celsius in zip(places, values, strict=True):
            if not -80 <= celsius <= 150:
                raise Overload(self.name, f"the {place} thermistor is open or out of range")
        return tuple(celsius + ZERO_CELSIUS_K for celsius in values)


class Relays34903(_Card):
    """Channels 1 to 9 drive the relays of `CONTACTS`, in that order."""

    model = "34903A"
    _expected: frozenset[str] | None = None

    def connect(self) -> str:
        identity = super().connect()
        self._expected = self.closed()
        return identity

    def verify(self) -> None:
        super().verify()
        closed = self.closed()
        if self._expected is not None and closed != self._expected:
            wrong = ", ".join(sorted(closed ^ self._expected))
            raise InstrumentFault(self.name, f"contact {wrong} is not as it was set")

    def closed(self) -> frozenset[str]:
        question = f"ROUT:CLOS? (@{self._slot + 1}:{self._slot + len(CONTACTS)})"
        states = self.link.match(question, rf"[01](,[01]){{{len(CONTACTS) - 1}}}")[0][::2]
        return frozenset(c for c, state in zip(CONTACTS, states, strict=True) if state == "1")

    def open(self, contacts: Iterable[str]) -> None:
        self._switch(frozenset(contacts), to_closed=False)

    def close_contacts(self, contacts: Iterable[str]) -> None:
        self._switch(frozenset(contacts), to_closed=True)

    def _switch(self, contacts: frozenset[str], to_closed: bool) -> None:
        if not contacts:
            return
        channels = self._channels(sorted(CONTACTS.index(contact) + 1 for contact in contacts))
        self.command(f"ROUT:{'CLOS' if to_closed else 'OPEN'} {channels}")
        self.clock.sleep(_TRAVEL_S)
        self._expected = closed = self.closed()
        if stuck := contacts - closed if to_closed else contacts & closed:
            verb = "close" if to_closed else "open"
            raise InstrumentFault(self.name, f"contact {', '.join(sorted(stuck))} did not {verb}")


class Dac34907(_Card):
    """Channels 4 and 5 modulate generators 1 and 2."""

    model = "34907A"

    def write(self, u1_V: float, u2_V: float) -> None:
        check_modulation(u1_V, u2_V)
        slot = self._slot
        self.command(f"SOUR:VOLT {u1_V:.9f},(@{slot + 4});:SOUR:VOLT {u2_V:.9f},(@{slot + 5})")
