"""A TPG 262 pressure controller with one gauge, showing mbar."""

from bigg.devices.twin.emulators.base import Emulator

_ACK, _NAK, _ENQ = "\x06", "\x15", b"\x05"
_FIXED = {"PNR": "302-510-A", "TID": "PKR,noSEn", "UNI": "0"}


class Gauge(Emulator):
    reply_end = b"\r\n"

    def reset(self) -> None:
        self._asked = ""

    def receive(self, data: bytes) -> None:
        super().receive(data.replace(_ENQ, _ENQ + self.command_end))  # ENQ has no terminator.

    def handle(self, line: str) -> None:
        if line.encode("latin-1") != _ENQ:
            self._asked = line
            self.reply(_ACK if line == "PR1" or line in _FIXED else _NAK, 0.005)
        elif self._asked == "PR1":
            self.reply(f"0,{self.world.pressure_Pa() / 100:.4E}", 0.015)
        else:
            self.reply(_FIXED.get(self._asked, "0001"), 0.005)  # 0001: syntax error.
