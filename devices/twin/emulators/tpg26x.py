"""A TPG 262 pressure controller with one gauge. It talks unasked until it is first spoken to."""

from random import Random

from bigg.devices.twin.emulators.base import Emulator

_ACK, _NAK, _ENQ = "\x06", "\x15", b"\x05"
_UNITS_PA = (100.0, 101325 / 760, 1.0)  # mbar, Torr, Pa
_SENSOR_OFF = 4


class Gauge(Emulator):
    reply_end = b"\r\n"
    _unit = _status = 0

    def reset(self) -> None:
        self._asked = ""
        self._is_talking = True
        self._keep_talking()

    def leave_used(self, random: Random) -> None:
        self._unit = random.randrange(len(_UNITS_PA))
        self._is_talking = random.random() < 0.5
        self.clear()

    def leave_needing_a_hand(self) -> None:
        self._status = _SENSOR_OFF

    def clear(self) -> None:
        super().clear()
        self._keep_talking()

    def receive(self, data: bytes) -> None:
        if self._is_talking and self.is_listening():
            self._is_talking = False
            if self.due_s() > self.now():  # A reading that has left already is still on its way.
                self._replies.clear()
        super().receive(data.replace(_ENQ, _ENQ + self.command_end))  # ENQ has no terminator.

    def handle(self, line: str) -> None:
        fixed = {"PNR": "302-510-A", "TID": "PKR,noSEn", "UNI": str(self._unit)}
        if line.encode("latin-1") != _ENQ:
            self._asked = line
            self.reply(_ACK if line == "PR1" or line in fixed else _NAK, 0.005)
        elif self._asked == "PR1":
            self.reply(self._reading(), 0.015)
        else:
            self.reply(fixed.get(self._asked, "0001"), 0.005)  # 0001: syntax error.

    def _reading(self) -> str:
        return f"{self._status},{self.world.pressure_Pa() / _UNITS_PA[self._unit]:.4E}"

    def _keep_talking(self) -> None:
        if self._is_talking:
            self.reply(self._unasked_reading, 1.0)

    def _unasked_reading(self) -> str:
        self._keep_talking()
        return f"{self._reading()},5,2.0000E-02"  # Channel 2 has no sensor.
