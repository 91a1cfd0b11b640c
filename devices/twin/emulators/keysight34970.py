"""A 34970A frame with some of the cards 34901A, 34903A and 34907A, or a DAQ970A with theirs."""

import functools
import re
from random import Random

from bigg.devices.drivers.roles import CONTACTS
from bigg.devices.twin.emulators.scpi import Handler, ScpiEmulator, ScpiError, choice, number
from bigg.devices.twin.emulators.wiring import Wiring

DAC_STEP_V = 1e-3
_CHANNELS = {"34901A": range(1, 21), "34903A": range(1, 21), "34907A": range(4, 6)}
_EXTRAS = ("CHANnel", "TIME", "UNIT", "ALARm")
_SCAN_S = 0.04  # For each channel.


class Mainframe(ScpiEmulator):
    """`cards` names the model in each slot, 1 to 3."""

    model = "34970A"
    recalls_state = False
    """At power-on it recalls its last state, or else it resets."""
    _is_scanning = False

    def __init__(self, wiring: Wiring, cards: dict[int, str]) -> None:
        self._cards = cards
        self._closed = {CONTACTS.index(contact) + 1 for contact in wiring.closed}
        self.stuck: set[str] = set()
        """Contacts that ignore every command."""
        super().__init__(wiring)

    def commands(self) -> dict[str, Handler]:
        return {
            "*IDN?": lambda _: f"HEWLETT-PACKARD,{self.model},0,13-2-2",
            "*RST": self._reset_cards,
            "ABORt": self._abort,
            "MEMory:STATe:RECall:AUTO": self._set_recall,
            "SYSTem:CPON": self._reset_cards,
            "SYSTem:REMote": lambda _: None,
            "SYSTem:CTYPe?": self._card,
            "ROUTe:CLOSe": lambda text: self._switch(self._closed | set(self._relays(text))),
            "ROUTe:OPEN": lambda text: self._switch(self._closed - set(self._relays(text))),
            "ROUTe:CLOSe?": lambda text: self._states(text, "01"),
            "ROUTe:OPEN?": lambda text: self._states(text, "10"),
            "SOURce:VOLTage": self._set_dac,
            "MEASure:TEMPerature?": self._temperatures,
            **{f"FORMat:READing:{x}": functools.partial(self._drop_extra, x) for x in _EXTRAS},
        }

    def reset(self) -> None:
        """Nobody has confirmed that a recall restores the DAC, so here it falls to 0 V."""
        super().reset()
        self._extras: set[str] = set()
        self._set_both_dacs(0.0, 0.0)

    def power_cycle(self) -> None:
        super().power_cycle()
        if not self.recalls_state:
            self._reset_cards("")

    def leave_used(self, random: Random) -> None:
        super().leave_used(random)
        self.model = random.choice(("34970A", "34972A", "DAQ970A"))
        self.recalls_state, self._is_scanning = random.choices((True, False), k=2)
        self._extras = {each for each in _EXTRAS if random.random() < 0.5}
        self._set_both_dacs(random.uniform(-5, 5), random.uniform(-5, 5))
        if "34903A" in self._cards.values():
            self._switch({channel for channel in _CHANNELS["34903A"] if random.random() < 0.3})

    def _set_both_dacs(self, *volts_V: float) -> None:
        if "34907A" in self._cards.values():
            for channel, each_V in enumerate(volts_V):
                self.wiring.set_dac(channel, each_V)

    def _reset_cards(self, _: str) -> None:
        self._is_scanning, self._extras = False, set()
        self._set_both_dacs(0.0, 0.0)
        if "34903A" in self._cards.values():
            self._switch(set())

    def _abort(self, _: str) -> None:
        self._is_scanning = False

    def _set_recall(self, text: str) -> None:
        self.recalls_state = choice(text, "OFF", "0", "ON", "1") in ("ON", "1")

    def _drop_extra(self, extra: str, text: str) -> None:
        choice(text, "OFF", "0")
        self._extras.discard(extra)

    def _card(self, text: str) -> str:
        if self.model == "DAQ970A":
            card = self._cards.get(round(number(text, 1, 3)), "0").replace("34", "DAQM", 1)
        else:
            card = self._cards.get(round(number(text, 100, 300)) // 100, "0")
        return f"HEWLETT-PACKARD,{card},0,1.0"

    def _channels(self, text: str, model: str) -> list[int]:
        channels = _channel_list(text)
        for channel in channels:
            if self._cards.get(channel // 100) != model or channel % 100 not in _CHANNELS[model]:
                raise ScpiError(112, "Channel list: channel number out of range")
        return [channel % 100 for channel in channels]

    def _relays(self, text: str) -> list[int]:
        return self._channels(text, "34903A")

    def _states(self, text: str, symbols: str) -> str:
        return ",".join([symbols[channel in self._closed] for channel in self._relays(text)])

    def _switch(self, closed: set[int]) -> None:
        stuck = {CONTACTS.index(contact) + 1 for contact in self.stuck}
        self._closed = (closed - stuck) | (self._closed & stuck)
        self.takes_s += 0.008
        self.wiring.set_contacts(
            frozenset(c for channel, c in enumerate(CONTACTS, 1) if channel in self._closed)
        )

    def _set_dac(self, text: str) -> None:
        value, _, channels = text.partition(",")
        volts_V = number(value, -12, 12)
        if step_V := DAC_STEP_V * self.config.twin.noise:
            volts_V = round(volts_V / step_V) * step_V
        for channel in self._channels(channels, "34907A"):
            self.wiring.set_dac(channel - 4, volts_V)

    def _temperatures(self, text: str) -> str:
        if self._is_scanning:
            raise ScpiError(-213, "Init ignored")
        sensor, bracket, channels = text.partition(",(")
        if sensor not in ("THER,10000", "THERMISTOR,10000"):
            raise ScpiError(-224, "Illegal parameter value")
        known = dict(zip(("disc", "carousel", "room"), self.world.temperatures_K(), strict=True))
        kelvin = [known.get(place, known["room"]) for place in self.config.thermometers.sensors]
        celsius = [
            round(kelvin[channel - 1] - 273.15, 3 + self.wiring.extra_digits)
            if channel <= len(kelvin)
            else 9.9e37  # Nothing is wired there.
            for channel in sorted(self._channels(bracket[1:] + channels, "34901A"))
        ]
        self.takes_s += _SCAN_S * len(celsius)
        extras = " C" * ("UNIT" in self._extras) + ",0" * len(self._extras - {"UNIT"})
        return ",".join([f"{value:+.8E}{extras}" for value in celsius])


@functools.lru_cache(64)
def _channel_list(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\(@\d{3}(:\d{3})?(,\d{3}(:\d{3})?)*\)", text):
        raise ScpiError(-102, "Syntax error")
    spans = [item.split(":") for item in text[2:-1].split(",")]
    return tuple(n for span in spans for n in range(int(span[0]), int(span[-1]) + 1))
