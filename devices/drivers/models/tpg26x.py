"""Pfeiffer TPG 261 or 262 pressure controller, with the can's gauge on channel 1.

Checked against its manual and PyExpLabSys.
"""

import re

from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import Complaint, Framing, InstrumentFault, Overload

_ACK, _ENQ = "\x06", "\x05"
_UNITS_PA = {"0": 100.0, "1": 101325 / 760, "2": 1.0}  # mbar, Torr, Pa
_PROBLEMS = {"3": "sensor error", "4": "sensor off", "5": "no sensor", "6": "unknown sensor"}
_OVER_RANGE = "2"
_UNIT, _SENSORS = "[012]", r"([A-Za-z]\w*),\w+"
_NO_READING = r".*[^\d,.E+\- ].*"  # Nor the end of one.
_MOST_UNASKED = 5000  # A socket's buffer may hold those of an hour.


class Tpg26x(VisaDriver):
    """It acknowledges each mnemonic, and sends the data when asked with ENQ."""

    framing = Framing(
        command_end="\r\n",
        markers=((("TID\r\n", _ACK), (_ENQ, _SENSORS)), (("UNI\r\n", _ACK), (_ENQ, _UNIT))),
    )
    _unit = ""

    def connect(self) -> str:
        self.link.close()
        firmware = self._ask("PNR", r"[\w.-]+")[0]
        sensor = self._ask("TID", _SENSORS)[1]
        self._unit = self._ask("UNI", _UNIT)[0]
        return f"TPG 26x {firmware} with {sensor}"

    def verify(self) -> None:
        if self._ask("UNI", _UNIT)[0] != self._unit:
            raise InstrumentFault(self.name, "its unit was changed")

    def read_Pa(self) -> float:
        """Below the sensor's range this is the lower end of it: a good vacuum is no fault."""
        with self.link.lock:
            unit = self._ask("UNI", _UNIT)[0]  # A button on its front changes it.
            status, value = self._ask("PR1", r"([0-6]), *([+-]?\d\.\d+E[+-]\d+)").groups()
        if status == _OVER_RANGE:
            raise Overload(self.name, "the pressure is above the sensor's range")
        if status in _PROBLEMS:
            raise Complaint(self.name, f"reports {_PROBLEMS[status]} on channel 1")
        return float(value) * _UNITS_PA[unit]

    def _ask(self, mnemonic: str, pattern: str) -> re.Match[str]:
        with self.link.lock:
            # From power-on until it is spoken to, it sends a reading every second.
            reply = self.link.skip_to(_NO_READING, self.link.query(mnemonic), _MOST_UNASKED)
            if reply == _ACK:
                reply = self.link.query(_ENQ, end="")
                if found := re.fullmatch(pattern, reply):
                    return found
            raise self.link.reject(mnemonic, reply)
