"""An ESP301 controller with the carousel on axis 1, whose encoder keeps its zero."""

import re
from random import Random

from bigg.devices.twin.emulators.base import Emulator

_COMMAND = re.compile(r"(\d*) *([A-Z]{2}) *(.*)")
_ERRORS = {
    0: "NO ERROR DETECTED",
    6: "COMMAND DOES NOT EXIST",
    7: "PARAMETER OUT OF RANGE",
    9: "AXIS NUMBER OUT OF RANGE",
    37: "AXIS NUMBER MISSING",
    38: "COMMAND PARAMETER MISSING",
    103: "FOLLOWING ERROR THRESHOLD EXCEEDED",
    106: "POSITIVE SOFTWARE LIMIT DETECTED",
    107: "NEGATIVE SOFTWARE LIMIT DETECTED",
    110: "MAXIMUM VELOCITY EXCEEDED",
    113: "MOTOR NOT ENABLED",
}
_AXIS_COMMANDS = ("MO", "MF", "VA", "PA", "ST", "TP", "MD", "SN")
_FASTEST_DEG_S = 20.0
_TRAVEL_DEG = 170.0
_ERROR_QUEUE = 10


class Carousel(Emulator):
    command_end = b"\r"
    reply_end = b"\r\n"
    _is_on: bool
    _unit = 7  # Degrees.

    def reset(self) -> None:
        self._errors: list[int] = []
        self._speed_deg_s = 1.0
        self._motor_off()

    def leave_used(self, random: Random) -> None:
        self._errors = random.choices([code for code in _ERRORS if code], k=random.randrange(11))
        self._speed_deg_s = random.uniform(0.01, _FASTEST_DEG_S)
        self._is_on = random.random() < 0.5
        self.world.move_carousel(random.uniform(-1, 1) * self.config.carousel.limit, 1e9)

    def leave_needing_a_hand(self) -> None:
        self._unit = 2  # Millimetres.

    def jam(self) -> None:
        """Block the stage: the controller gives up with a following error."""
        self._motor_off()
        self._fail(103)

    def handle(self, line: str) -> None:
        for part in line.upper().split(";"):
            command = _COMMAND.fullmatch(part.strip())
            axis, name, argument = command.groups() if command else ("", "", "")
            answer = None
            if name == "VE":
                answer = "ESP301 Version 3.0.1 6/1/99"
            elif name in ("TE", "TB"):
                code = self._errors.pop(0) if self._errors else 0
                stamp = round(self.now() / 400e-6) % 2**31
                answer = str(code) if name == "TE" else f"{code}, {stamp}, {_ERRORS[code]}"
            elif name not in _AXIS_COMMANDS:
                self._fail(6)
            elif axis != "1":
                self._fail(9 if axis else 37)
            else:
                answer = self._axis(name, argument)
            if answer is not None:
                self.reply(answer, 0.005)

    def _axis(self, name: str, argument: str) -> str | None:
        match name, argument:
            case "TP", "" | "?":
                return f"{self.world.carousel_deg():.{4 + self.wiring.extra_digits}f}"
            case "MD", "?":
                return "0" if self.world.carousel_moving() else "1"
            case "MO", "?":
                return "1" if self._is_on else "0"
            case "SN", "?":
                return str(self._unit)
            case "MO", "":
                self._is_on = True
            case "MF", "":
                self._motor_off()
            case "ST", "":
                self.world.stop_carousel()
            case _, "":
                self._fail(38)
            case "VA" | "PA", _ if re.fullmatch(r"[+-]?\d+\.?\d*", argument):
                (self._set_speed if name == "VA" else self._move)(float(argument))
            case _:
                self._fail(7)
        return None

    def _set_speed(self, speed_deg_s: float) -> None:
        if 0 < speed_deg_s <= _FASTEST_DEG_S:
            self._speed_deg_s = speed_deg_s
        else:
            self._fail(110 if speed_deg_s > 0 else 7)

    def _move(self, target_deg: float) -> None:
        if abs(target_deg) > self.config.carousel.limit:
            self.wiring.breach(f"the carousel was sent to {target_deg:g}°, beyond its limit")
        if not self._is_on:
            self._fail(113)
        elif abs(target_deg) > _TRAVEL_DEG:
            self._fail(106 if target_deg > 0 else 107)
        else:
            self.world.move_carousel(target_deg, self._speed_deg_s)

    def _motor_off(self) -> None:
        self._is_on = False
        self.world.stop_carousel()

    def _fail(self, code: int) -> None:
        if len(self._errors) < _ERROR_QUEUE:
            self._errors.append(code)
