"""An AH2700A or AH2500A bridge. A reading takes `bridge.integration_time`, whatever AV is."""

import math
import re
from random import Random

from bigg.devices.twin.emulators.base import Emulator

_LOSS_NS = 0.0026
_SHORTS = ({"2-low", "2-ground"}, {"3-low", "3-ground"})
_FREQUENCIES_HZ = (
    *(50, 60, 70, 80, 100, 120, 140, 160, 200, 240, 300, 400, 500, 600, 700, 800, 1000),
    *(1200, 1400, 1600, 2000, 2400, 3000, 4000, 5000, 6000, 7000, 8000, 10000),
    *(12000, 14000, 16000, 20000),
)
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
_FIELDS = "(ON|OFF),(ON|OFF),[3-9],[3-9],(ON|OFF),(ON|OFF)"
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
        obey = self._obey_2500 if self._is_2500 else self._obey_2700
        try:
            obey(words)
        except ValueError:
            self.reply(f"ILLEGAL WORD: {line[:40]}", 0.01)
        self._apply()

    def read_on(self, until_s: float) -> list[tuple[float, float]]:
        """Return the times and capacitances, F, that one "SI" after another would give."""
        times_s, values_F = self.world.capacitances_F(until_s, self.wiring.clock.sleep)
        shown_F = (values_F * 1e12).round(self._decimals) * 1e-12
        return list(zip(times_s.tolist(), shown_F.tolist(), strict=True))

    def _obey_both(self, words: list[str]) -> None:
        """Raise `ValueError` for what is no command."""
        match words:
            case ["SI"]:
                if self._chosen["BI"] != "OFF":
                    self.wiring.breach("the bridge was told to measure with its DC bias on")
                self.reply(self._reading, self._takes_s)
            case ["SH", "V"]:
                self.reply(f"VOLTAGE HIGHEST {self._number(self._set['V'], 1)} V", 0.01)
            case ["SH", "AV"]:
                self.reply(f"AVERAGE        AVEREXP={self._set['AV']:.0f}", 0.01)
            case ["V", value] if (0.0005 if self._is_2500 else 0) <= float(value) <= 15:
                self._set["V"] = float(value)
            case ["AV", value] if 0 <= float(value) <= 15:
                self._set["AV"] = float(value)
            case _:
                raise ValueError

    def _obey_2500(self, words: list[str]) -> None:
        match words:
            case ["UN" | "BI" as name, value] if value.isdecimal():
                numbered = dict(enumerate(_OPTIONS[name], _NUMBERED_IN_2500[name]))
                if int(value) not in numbered:
                    raise ValueError
                self._chosen[name] = numbered[int(value)]
            case _:
                self._obey_both(words)

    def _obey_2700(self, words: list[str]) -> None:
        match words:
            case ["*TRG"]:
                self._obey_both(["SI"])
            case ["*IDN?"]:
                self.reply("ANDEEN-HAGERLING,AH2700A,EMULATED,0", 0.01)
            case ["*RST"]:
                self.reset()
            case ["SH", "FR"]:
                self.reply(f"FREQUENCY      {self._number(self._set['FR'], 1)} Hz", 0.01)
            case ["FR", value] if _FREQUENCIES_HZ[0] <= float(value) <= _FREQUENCIES_HZ[-1]:
                nearest_Hz = min(_FREQUENCIES_HZ, key=lambda each: abs(each - float(value)))
                is_fixed = self.config.twin.bridge_fixed_frequencies
                self._set["FR"] = nearest_Hz if is_fixed else float(value)
            case ["FIELD", values] if re.fullmatch(_FIELDS, values):
                self._fields = values.split(",")
            case [*names, value] if value in _OPTIONS.get(" ".join(names), ()):
                self._chosen[" ".join(names)] = value
            case _:
                self._obey_both(words)

    def _apply(self) -> None:
        self.world.set_bridge(self._set["V"])
        self._decimals = int(self._fields[2]) - 3 + self.wiring.extra_digits
        self._keep_measuring()

    def _shown(self, value_pF: float) -> str:
        chosen, (sample, frequency, _, _, voltage, _) = self._chosen, self._fields
        fields = [
            ("C=", self._number(value_pF, self._decimals), "PF"),
            ("L=", self._number(_LOSS_NS, 4), chosen["UN"]),
        ]
        if frequency == "ON" and not self._is_2500:
            fields.insert(0, ("F=", self._number(self._set["FR"], 2), "HZ"))
        if sample == "ON":
            fields.insert(0, ("S=", "0", ""))
        if voltage == "ON":
            fields.append(("V=", self._number(self._set["V"], 4), "V"))
        gap = "     " if chosen["FO FW"] == "FIX" else " "
        return ("," if chosen["FO IEE"] == "ON" else " ").join(
            f"{label} {value}{gap}{unit}" if chosen["FO LA"] == "ON" else value
            for label, value, unit in fields
        )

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
        return "EXCESS NOISE" if math.isnan(value_pF) else self._shown(value_pF)
