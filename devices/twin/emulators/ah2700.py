"""An AH2700A bridge. A reading takes `bridge.integration_time`, whatever its averaging."""

from bigg.devices.twin.emulators.base import Emulator

_LOSS_NS = 0.0026
_SHORTS = ({"2-low", "2-ground"}, {"3-low", "3-ground"})
_RANGES = {"FR": (50, 20000), "V": (0, 15), "AV": (0, 15)}
_LONG_FORMS = {"FREQUENCY": "FR", "VOLTAGE": "V", "AVERAGE": "AV", "SINGLE": "SI", "SHOW": "SH"}


class Bridge(Emulator):
    def reset(self) -> None:
        self._set = {"FR": 1000.0, "V": 15.0, "AV": 4.0}
        self._takes_s = self.config.bridge.integration_time
        self._apply()

    def handle(self, line: str) -> None:
        if line == "SI":  # Nearly every line is.
            self.reply(self._reading, self._takes_s)
            return
        match [_LONG_FORMS.get(word, word) for word in line.upper().split()]:
            case ["SI" | "*TRG"]:
                self.handle("SI")
            case ["*IDN?"]:
                self.reply("ANDEEN-HAGERLING,AH2700A,EMULATED,0", 0.01)
            case ["*RST"]:
                self.reset()
            case ["SH", "FR"]:
                self.reply(f"FREQUENCY      {self._set['FR']:.1f} Hz", 0.01)
            case ["SH", "V"]:
                self.reply(f"VOLTAGE HIGHEST {self._set['V']:.1f} V", 0.01)
            case ["SH", "AV"]:
                self.reply(f"AVERAGE        AVEREXP={self._set['AV']:.0f}", 0.01)
            case [name, value] if name in _RANGES and _is_within(value, *_RANGES[name]):
                self._set[name] = float(value)
                self._apply()
            case _:
                self.reply(f"ILLEGAL WORD: {line[:40]}", 0.01)

    def _apply(self) -> None:
        self.world.set_bridge(self._set["V"])
        self._format = (
            f"F= {self._set['FR']:.2f} HZ C= %.{6 + self.wiring.extra_digits}f     PF "
            f"L= {_LOSS_NS}      NS V= {self._set['V']:.3g}     V"
        )

    def _reading(self) -> str:
        closed = self.wiring.closed
        if not self._set["V"]:
            return "EXCESS NOISE"
        if closed >= _SHORTS[0] or closed >= _SHORTS[1]:
            return "LOW TO GND SHORT"
        capacitance_F = self.world.capacitance_F()
        return self._format % (capacitance_F * 1e12) if capacitance_F > -1 else "EXCESS NOISE"


def _is_within(text: str, lowest: float, highest: float) -> bool:
    try:
        return lowest <= float(text) <= highest
    except ValueError:
        return False
