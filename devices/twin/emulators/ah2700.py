"""An AH2700A or AH2500A bridge. A reading takes `bridge.integration_time`, whatever AV is."""

import math
from random import Random

from bigg.devices.twin.emulators.base import Emulator

_LOSS_NS = 0.0026
_SHORTS = ({"2-low", "2-ground"}, {"3-low", "3-ground"})
_FREQUENCIES_HZ = (
    *(50, 60, 70, 80, 100, 120, 140, 160, 200, 240, 300, 400, 500, 600, 700, 800, 1000),
    *(1200, 1400, 1600, 2000, 2400, 3000, 4000, 5000, 6000, 7000, 8000, 10000),
    *(12000, 14000, 16000, 20000),
)
_RANGES = {"FR": (50, 20000), "V": (0, 15), "AV": (0, 15)}
# The first of each is the choice at power-on.
_OPTIONS = {
    "FO NOTAT": ("FLOAT", "SCI", "ENG"),
    "FO LA": ("ON", "OF"),
    "FO IEE": ("OF", "ON"),
    "FO FW": ("FIX", "VAR"),
    "UN": ("NS", "DS", "KO", "GO", "JP"),
    "BI": ("OFF", "IHIGH", "ILOW"),
    "CO": ("OF", "ON"),
}
_NUMBERED_IN_2500 = {"UN": 1, "BI": 0}  # It takes an option's number, counted from this.
_ALL_FIELDS = ["OFF", "ON", "9", "9", "ON", "ON"]
_LONG_FORMS = {
    "FREQUENCY": "FR",
    "VOLTAGE": "V",
    "AVERAGE": "AV",
    "SINGLE": "SI",
    "SHOW": "SH",
    "UNITS": "UN",
    "BIAS": "BI",
}


class Bridge(Emulator):
    def reset(self) -> None:
        self._is_2500 = self.config.bridge.model == "AH2500A"
        self._set = {"FR": 1000.0, "V": 15.0, "AV": 4.0}
        self._chosen = {name: options[0] for name, options in _OPTIONS.items()}
        self._fields = _ALL_FIELDS
        self._takes_s = self.config.bridge.integration_time
        self._apply()

    def leave_used(self, random: Random) -> None:
        self._set |= {"V": random.choice((0.25, 1.5, 7.5, 15)), "AV": random.randrange(16)}
        for name in _NUMBERED_IN_2500 if self._is_2500 else _OPTIONS:
            self._chosen[name] = random.choice(_OPTIONS[name])
        if not self._is_2500:
            self._set["FR"] = random.choice(_FREQUENCIES_HZ)
            switches = random.choices(("ON", "OFF"), k=4)
            self._fields = [*switches[:2], *random.choices("3456789", k=2), *switches[2:]]
        self._apply()

    def clear(self) -> None:
        super().clear()
        self._keep_measuring()

    def handle(self, line: str) -> None:
        words = [_LONG_FORMS.get(word, word) for word in line.upper().split()]
        if not (self._obey_both(words) or (not self._is_2500 and self._obey_2700(words))):
            self.reply(f"ILLEGAL WORD: {line[:40]}", 0.01)

    def read_on(self, until_s: float) -> list[tuple[float, float]]:
        """Return the times and capacitances, F, that one "SI" after another would give."""
        times_s, values_F = self.world.capacitances_F(until_s, self.wiring.clock.sleep)
        shown_F = (values_F * 1e12).round(self._decimals) * 1e-12
        return list(zip(times_s.tolist(), shown_F.tolist(), strict=True))

    def _obey_both(self, words: list[str]) -> bool:
        match words:
            case ["SI"]:
                if self._chosen["BI"] != "OFF":
                    self.wiring.breach("the bridge was told to measure with its DC bias on")
                self.reply(self._reading, self._takes_s)
            case ["SH", "V"]:
                self.reply(f"VOLTAGE HIGHEST {self._number(self._set['V'], 1)} V", 0.01)
            case ["SH", "AV"]:
                self.reply(f"AVERAGE        AVEREXP={self._set['AV']:.0f}", 0.01)
            case ["V" | "AV" as name, value] if _is_within(value, *_RANGES[name]):
                if self._is_2500 and name == "V" and float(value) < 0.0005:
                    return False
                self._set[name] = float(value)
                self._apply()
            case ["UN" | "BI" as name, value] if self._is_2500:
                numbered = dict(enumerate(_OPTIONS[name], _NUMBERED_IN_2500[name]))
                if not (value.isdecimal() and int(value) in numbered):
                    return False
                self._chosen[name] = numbered[int(value)]
                self._apply()
            case _:
                return False
        return True

    def _obey_2700(self, words: list[str]) -> bool:
        match words:
            case ["*TRG"]:
                self.handle("SI")
            case ["*IDN?"]:
                self.reply("ANDEEN-HAGERLING,AH2700A,EMULATED,0", 0.01)
            case ["*RST"]:
                self.reset()
            case ["SH", "FR"]:
                self.reply(f"FREQUENCY      {self._number(self._set['FR'], 1)} Hz", 0.01)
            case ["FR", value] if _is_within(value, *_RANGES["FR"]):
                nearest_Hz = min(_FREQUENCIES_HZ, key=lambda each: abs(each - float(value)))
                is_fixed = self.config.twin.bridge_fixed_frequencies
                self._set["FR"] = nearest_Hz if is_fixed else float(value)
                self._apply()
            case ["FIELD", values] if _are_fields(values.split(",")):
                self._fields = values.split(",")
                self._apply()
            case [*names, value] if value in _OPTIONS.get(" ".join(names), ()):
                self._chosen[" ".join(names)] = value
                self._apply()
            case _:
                return False
        return True

    def _apply(self) -> None:
        """Work out all of a reading but its capacitance."""
        chosen, (sample, frequency, digits, _, voltage, _) = self._chosen, self._fields
        self.world.set_bridge(self._set["V"])
        self._decimals = int(digits) - 3 + self.wiring.extra_digits
        self._is_float = chosen["FO NOTAT"] == "FLOAT"
        capacitance = f"%.{self._decimals}f" if self._is_float else "%s"
        fields = [("C=", capacitance, "PF"), ("L=", self._number(_LOSS_NS, 4), chosen["UN"])]
        if frequency == "ON" and not self._is_2500:
            fields.insert(0, ("F=", self._number(self._set["FR"], 2), "HZ"))
        if sample == "ON":
            fields.insert(0, ("S=", "0", ""))
        if voltage == "ON":
            fields.append(("V=", self._number(self._set["V"], 4), "V"))
        gap = "     " if chosen["FO FW"] == "FIX" else " "
        self._form = ("," if chosen["FO IEE"] == "ON" else " ").join(
            f"{label} {value}{gap}{unit}" if chosen["FO LA"] == "ON" else value
            for label, value, unit in fields
        )
        self._keep_measuring()

    def _number(self, value: float, decimals: int) -> str:
        notation = self._chosen["FO NOTAT"]
        if notation == "FLOAT":
            return f"{value:.{decimals}f}"
        exponent = math.floor(math.log10(abs(value) or 1))
        if notation == "ENG":
            exponent -= exponent % 3
        space = " " if notation == "ENG" else ""
        return f"{value / 10**exponent:.{max(decimals + exponent, 1)}f}{space}E{exponent:+03d}"

    def _keep_measuring(self) -> None:
        if self._chosen["CO"] == "ON" and not self._replies:
            self.reply(self._continuous_reading, self._takes_s)

    def _continuous_reading(self) -> str:
        self._keep_measuring()
        return self._reading()

    def _reading(self) -> str:
        closed = self.wiring.closed
        if not self._set["V"]:
            return "EXCESS NOISE"
        if closed >= _SHORTS[0] or closed >= _SHORTS[1]:
            return "L TO GND SHORT"
        value_pF = self.world.capacitance_F() * 1e12
        if math.isnan(value_pF):
            return "EXCESS NOISE"
        return self._form % (value_pF if self._is_float else self._number(value_pF, self._decimals))


def _is_within(text: str, lowest: float, highest: float) -> bool:
    try:
        return lowest <= float(text) <= highest
    except ValueError:
        return False


def _are_fields(values: list[str]) -> bool:
    return (
        len(values) == len(_ALL_FIELDS)
        and {*values[:2], *values[4:]} <= {"ON", "OFF"}
        and set(values[2:4]) <= set("3456789")
    )
