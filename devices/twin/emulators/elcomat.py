"""An ELCOMAT 3000 in its text protocol. It ignores what it does not know."""

import math
from random import Random

from bigg.core.units import ARCSEC_RAD
from bigg.devices.twin.emulators.base import Emulator
from bigg.devices.twin.emulators.wiring import Wiring


class Autocollimator(Emulator):
    reply_end = b"\r"
    _is_in_text_protocol = True

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        # Like those of the apparatus, its frames count from the moment that both were made.
        self._first_s = self.world.time_s
        self._frame_s = self.config.servo.frame_time * (1 + self.config.twin.frame_clock_error)

    def reset(self) -> None:
        self._stream = ""

    def leave_used(self, random: Random) -> None:
        self.handle(random.choice("sAR"))

    def leave_needing_a_hand(self) -> None:
        self.clear()
        self._is_in_text_protocol = False

    def clear(self) -> None:
        super().clear()
        self._stream = ""

    def handle(self, line: str) -> None:
        if not self._is_in_text_protocol:
            return
        if line in ("s", "a"):
            self.clear()
        if line == "d":
            self.reply("8 423 12 1 2001 300", 0.01)
        elif line == "a":
            self.reply(lambda: self._frame(4), 0.01)
        elif line in ("A", "R"):  # Absolute, or relative to a zero that someone has set.
            if not self._stream:
                self._owe_frame()
            self._stream = line

    def _owe_frame(self) -> None:
        frame = math.floor((self.now() - self._first_s) / self._frame_s) + 1
        # A little late, so that rounding cannot leave the apparatus a frame behind.
        self._replies.append((self._first_s + frame * self._frame_s + 1e-7, self._streamed))

    def _streamed(self) -> str:
        self._owe_frame()
        return self._frame(3 if self._stream == "A" else 1)

    def _frame(self, kind: int) -> str:
        angle_rad = self.world.reading_rad()
        if math.isnan(angle_rad) or abs(angle_rad) > self.config.autocollimator.range:
            return f"{kind} 000 0.000 0.000"
        return f"{kind} 003 {-angle_rad / ARCSEC_RAD:.{3 + self.wiring.extra_digits}f} 0.000"
