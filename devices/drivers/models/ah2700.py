"""Andeen-Hagerling 2700A capacitance bridge, and its forerunner, the 2500A.

Checked against Lab::Measurement, PyMeasure, ttortorici's dielectric_spectroscopy_GPIB, and a public
2500A driver by Hofsink and de Boo.
"""

import re

from bigg.core.config import Config
from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import Bus, Complaint, Framing, InstrumentFault

# For each AV setting, the longest time that a reading takes: so many seconds, plus so many cycles.
# Nobody has confirmed how much of it is averaging.
_LONGEST_READINGS = (
    *((0.28, 80), (0.29, 110), (0.30, 150), (0.33, 200), (0.37, 260), (0.44, 350), (0.58, 520)),
    *((3.2, 3200), (4.8, 5200), (7.2, 8800), (12, 16e3), (20, 28e3), (36, 56e3), (68, 108e3)),
    *((140, 220e3), (280, 480e3)),
)
_READINGS_2500_S = (0.04, 0.08, 0.14, 0.25, 0.5, 1, 2, 4, 8, 15, 30, 60, 120, 250, 500, 1000)
_DEFAULT_AVERAGES = (0, 2, 4, 5, 6, 7, 8, 9)  # The choice when bridge.average is not set.
_OVERHEAD_S = 0.4  # The most of a reading's time that is presumed not to be averaging.

_NUMBER = r"([+-]?\d++\.?\d*+(?: *+E[+-]?\d+|))"
_RESULT = rf"C= *+{_NUMBER} *+PF ++L= *+{_NUMBER} *+NS ++V= *+{_NUMBER} *+V"
_FREQUENCY = rf"FREQUENCY[ =]+{_NUMBER} *H[zZ]"
_AVERAGE = r"AVERAGE.*= *(\d+)"
_VOLTAGE = rf"VOLTAGE +HIGHEST[ =]+{_NUMBER} *V"
_COMPLAINTS = {
    "EXCESS NOISE": "something radiates near the test frequency",
    "ERRATIC INPUT": "the capacitance changes too fast, or the input is noisy",
    "AC ON L": "the Low cable picks up hum",
    "DC ON L": "there is a DC voltage on the Low cable",
    "INDETERM": "the impedance is off the scale",
    "SHORT": "check the cables and the relays",
    "TOO (HIGH|LOW|NEG)": "the capacitance or the loss is out of range",
    "OVEN": "wait until its oven is warm",
}
_MOST_LINES = 16  # Old readings may come first, and the identity spans several.


class Ah2700(VisaDriver):
    """It has no error queue: a complaint comes as text, in place of a reading or after it."""

    framing = Framing(markers=((("SH AV\n", _AVERAGE),), (("SH V\n", _VOLTAGE),)))
    _reading = re.compile(rf"F= *{_NUMBER} *HZ +{_RESULT}")
    _off_V = 0.0

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        super().__init__(name, config, bus)
        self._frequency_Hz = config.actuator.frequency
        self._average = self._chosen_average()
        self._takes_s = self._longest_reading_s(self._average)
        self._voltage_V = self._off_V

    def connect(self) -> str:
        self._check_integration_time()
        with self.link.lock:
            self.link.close()
            identity = self._set_up()
            self.link.write(f"V {self._voltage_V:g}")
            self.link.write(f"AV {self._average}")
            self.verify()
        return identity

    def verify(self) -> None:
        """Each reading shows its own labels and units, so they need no check here."""
        self._verify_frequency()
        self._expect("SH AV", _AVERAGE, self._average)
        self._expect("SH V", _VOLTAGE, self._voltage_V)

    def excite(self, on: bool) -> None:
        self._voltage_V = self.config.bridge.voltage if on else self._off_V
        self.link.write(f"V {self._voltage_V:g}")
        self._expect("SH V", _VOLTAGE, self._voltage_V)

    def read(self) -> tuple[float, float]:
        reply = self.link.query("SI", self._takes_s)
        reading = self._reading.fullmatch(reply)
        if reading is None:
            fault = self.link.reject("SI", reply)
            for pattern, advice in _COMPLAINTS.items():
                if re.search(pattern, reply):
                    raise Complaint(self.name, f"reports {reply[-80:]!r}; {advice}")
            raise fault
        frequency, capacitance, loss, voltage = map(_joined, reading.groups())
        frequency_Hz, voltage_V = float(frequency or self._frequency_Hz), float(voltage)
        if (
            abs(frequency_Hz - self._frequency_Hz) > 0.1
            or not self._off_V < voltage_V < self._voltage_V + 0.1
        ):
            raise InstrumentFault(
                self.name, f"measured at {frequency_Hz:g} Hz and {voltage_V:g} V, not as it was set"
            )
        return float(capacitance) * 1e-12, float(loss) * 1e-9

    def _set_up(self) -> str:
        """Undo whatever the last user chose, and return the identity."""
        link = self.link
        # These come first, since they decide whether we can read its replies at all.
        for command in ("CO OF", "FO NOTAT FLOAT", "FO LA ON", "FO IEE OF", "FO FW FIX"):
            link.write(command)
        identity = self._identity()
        # The fields are: sample, frequency, digits of capacitance and of loss, voltage, message.
        for command in ("FIELD OFF,ON,9,9,ON,ON", "UN NS", "BI OFF"):
            link.write(command)
        link.write(f"FR {self._frequency_Hz:.1f}")
        return identity

    def _identity(self) -> str:
        link = self.link
        lines, is_named = [link.query("*IDN?")], False
        while len(lines) < _MOST_LINES:
            is_named |= "2700A" in lines[-1]
            if (line := link.listen(0.1 if is_named else self.config.bridge.timeout)) is None:
                break
            lines.append(line)
        if not is_named:
            fault = link.reject("*IDN?", " ".join(lines))
            hint = 'check bridge.address; for an AH2500A, set bridge.model = "AH2500A"'
            raise type(fault)(self.name, f"{fault.problem}; {hint}")
        first = next(i for i, line in enumerate(lines) if re.search("ANDEEN|2700A", line.upper()))
        return " ".join(" ".join(lines[first:]).split())

    def _verify_frequency(self) -> None:
        hint = "; without the option for any frequency, it has only 33 fixed ones"
        self._expect("SH FR", _FREQUENCY, self._frequency_Hz, hint)

    def _longest_reading_s(self, average: int) -> float:
        seconds, cycles = _LONGEST_READINGS[average]
        return round(seconds + cycles / self._frequency_Hz, 6)

    def _chosen_average(self) -> int:
        bridge = self.config.bridge
        if bridge.average is not None:
            return bridge.average
        enough = (
            n for n in _DEFAULT_AVERAGES if self._longest_reading_s(n) >= bridge.integration_time
        )
        return next(enough, _DEFAULT_AVERAGES[-1] + 1)

    def _check_integration_time(self) -> None:
        """The analysis corrects for the stated time, so it must be possible at this setting."""
        bridge = self.config.bridge
        stated = f"bridge.integration_time = {bridge.integration_time:g} s"
        if bridge.integration_time > self._takes_s:
            raise InstrumentFault(
                self.name,
                f"takes at most {self._takes_s:g} s for a reading at bridge.average = "
                f"{self._average}, less than {stated}; raise the one or lower the other",
            )
        is_guessed = self.config.bench == "hardware" and bridge.average is None
        if is_guessed and self._takes_s - bridge.integration_time > _OVERHEAD_S:
            raise InstrumentFault(
                self.name,
                f"has no setting whose readings take about {stated}; "
                "set bridge.average to the AV setting at which that time was measured",
            )

    def _expect(self, question: str, pattern: str, wanted: float, hint: str = "") -> None:
        reply = self.link.match(question, pattern)
        if abs(float(_joined(reply[1])) - wanted) > 0.06:  # It shows one decimal.
            raise InstrumentFault(self.name, f"shows {reply[0]!r}, but was set to {wanted:g}{hint}")


class Ah2500(Ah2700):
    """It works at 1 kHz only, and gives no identity. Its format must be the factory's."""

    _reading = re.compile(rf"(){_RESULT}")  # It shows no frequency.
    _off_V = 0.0005  # The lowest of its steps.

    def _set_up(self) -> str:
        for command in ("UNITS 1", "BIAS 0"):  # Nanosiemens, and no DC bias.
            self.link.write(command)
        return "Andeen-Hagerling AH2500A"

    def _verify_frequency(self) -> None:
        if self._frequency_Hz != 1000:
            raise InstrumentFault(
                self.name, "measures at 1 kHz only; set actuator.frequency = 1000"
            )

    def _longest_reading_s(self, average: int) -> float:
        return _READINGS_2500_S[average]


def _joined(number: str) -> str:
    """There may be a space before the exponent."""
    return number.replace(" ", "")
