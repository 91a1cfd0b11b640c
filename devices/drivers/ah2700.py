"""Andeen-Hagerling 2700A capacitance bridge."""

import re

from bigg.core.config import Config
from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import Bus, InstrumentFault

READING_TIMES_S = {0: 0.36, 2: 0.45, 4: 0.63, 5: 0.79, 6: 1.1, 7: 6.4, 8: 10.0}  # By AV, at 1 kHz.

_NUMBER = r"([+-]?\d+\.?\d*)"
_READING = re.compile(rf"F= *{_NUMBER} *HZ +C= *{_NUMBER} *PF +L= *{_NUMBER} *NS +V= *{_NUMBER} *V")
_COMPLAINT = re.compile(r".*(NOISE|SHORT|OVEN|TOO (HIGH|LOW)).*")
_IDENTITY_LINES = 8
_OVERHEAD_S = 0.4  # The most of a reading's time that may go to anything but averaging.


class Ah2700(VisaDriver):
    """It has no error queue: a complaint comes as text, in place of a reading."""

    def __init__(self, name: str, config: Config, bus: Bus) -> None:
        super().__init__(name, config, bus)
        self._average, self._takes_s = next(
            item for item in READING_TIMES_S.items() if item[1] >= config.bridge.integration_time
        )
        self._frequency_Hz = config.actuator.frequency
        self._voltage_V = 0.0

    def connect(self) -> str:
        self._check_integration_time()
        link = self.link
        with link.lock:
            link.close()
            lines = [link.query("*IDN?")]
            while len(lines) < _IDENTITY_LINES and (line := link.listen(0.1)) is not None:
                lines.append(line)
            identity = " ".join(" ".join(lines).split())
            if "2700A" not in identity:
                raise link.reject("*IDN?", identity)
            link.write(f"V {self._voltage_V:g}")
            link.write(f"FR {self._frequency_Hz:.1f}")
            link.write(f"AV {self._average}")
            self.verify()
        return identity

    def verify(self) -> None:
        self._expect("SH FR", rf"FREQUENCY[ =]+{_NUMBER} *H[zZ]", self._frequency_Hz)
        self._expect("SH AV", r"AVERAGE.*= *(\d+)", self._average)
        self._verify_voltage()

    def excite(self, on: bool) -> None:
        self._voltage_V = self.config.bridge.voltage if on else 0.0
        self.link.write(f"V {self._voltage_V:g}")
        self._verify_voltage()

    def read(self) -> tuple[float, float]:
        reply = self.link.query("SI", self._takes_s)
        reading = _READING.fullmatch(reply)
        if reading is None:
            fault = self.link.reject("SI", reply)
            if _COMPLAINT.fullmatch(reply):
                raise InstrumentFault(self.name, f"reports {reply[-80:]!r}")
            raise fault
        frequency_Hz, capacitance_pF, loss_nS, voltage_V = map(float, reading.groups())
        if (
            abs(frequency_Hz - self._frequency_Hz) > 0.1
            or not 0 < voltage_V < self._voltage_V + 0.1
        ):
            raise InstrumentFault(
                self.name, f"measured at {frequency_Hz:g} Hz and {voltage_V:g} V, not as it was set"
            )
        return capacitance_pF * 1e-12, loss_nS * 1e-9

    def _check_integration_time(self) -> None:
        """The analysis corrects for the stated time, so the real one must not be far longer."""
        stated_s = self.config.bridge.integration_time
        if self.config.bench == "hardware" and self._takes_s - stated_s > _OVERHEAD_S:
            times = ", ".join(f"{each:g}" for each in READING_TIMES_S.values())
            raise InstrumentFault(
                self.name,
                f"cannot average for {stated_s:g} s; set bridge.integration_time at most "
                f"{_OVERHEAD_S:g} s below one of its reading times: {times} s",
            )

    def _verify_voltage(self) -> None:
        self._expect("SH V", rf"VOLTAGE +HIGHEST[ =]+{_NUMBER} *V", self._voltage_V)

    def _expect(self, question: str, pattern: str, wanted: float) -> None:
        reply = self.link.match(question, pattern)
        if abs(float(reply[1]) - wanted) > 0.06:  # It shows one decimal.
            raise InstrumentFault(self.name, f"shows {reply[0]!r}, but was set to {wanted:g}")
