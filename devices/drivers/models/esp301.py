"""Newport ESP301 motion controller, which turns the carousel on its axis 1.

Checked against InstrumentKit, PyMeasure's ESP300 driver, and its firmware history.
"""

from bigg.core.errors import InterlockError
from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import Complaint, Framing, InstrumentFault

_DEGREES = 7
_ERROR_QUEUE = 10


class Esp301(VisaDriver):
    """Settings get no reply, so the error queue is asked after each."""

    framing = Framing(
        command_end="\r",
        baud=19200,
        flow_control="rts_cts",
        markers=((("VE?\r", r".*(ESP30|Version).*"),), (("1SN?\r", r"\d\d?"),)),
    )
    _last_deg: float | None = None  # Unknown in a new process, and during a move.

    def connect(self) -> str:
        identity = self.identify("VE?", "ESP30", "Version")  # Its name can be changed.
        self._errors()
        if self.link.numbers("1SN?", 1) != [_DEGREES]:
            raise InstrumentFault(self.name, "axis 1 is not in degrees; set its unit with 1SN7")
        if not self._is_motor_on():
            self._check_zero()
            self._command("1MO")
        self.verify()
        return identity

    def verify(self) -> None:
        if not self._is_motor_on():
            raise InstrumentFault(self.name, "its motor is off; was it blocked, or its power cut?")

    def move(self, target_deg: float, speed_deg_s: float) -> None:
        limit_deg = self.config.carousel.limit
        if not abs(target_deg) <= limit_deg:
            raise InterlockError(
                f"The carousel cannot go to {target_deg:g}°: carousel.limit is ±{limit_deg:g}°"
            )
        self._command(f"1VA{speed_deg_s:.8f}")  # Alone: if refused, the old speed must not be used.
        self._last_deg = None
        self._command(f"1PA{target_deg:.8f}")

    def position_deg(self) -> float:
        (position_deg,) = self.link.numbers("1TP", 1)
        if position_deg or self._is_motor_on():
            self._last_deg = position_deg
        return position_deg

    def done(self) -> bool:
        is_done = self.link.match("1MD?", "[01]")[0] == "1"
        if is_done and (errors := self._errors()):  # A failed move is "done" too.
            raise Complaint(self.name, f"reports {errors}")
        return is_done

    def stop(self) -> None:
        self._command("1ST")

    def _check_zero(self) -> None:
        """An incremental encoder wakes up at zero, wherever the masses are."""
        (found_deg,) = self.link.numbers("1TP", 1)
        last_deg, tolerance_deg = self._last_deg, self.config.carousel.tolerance
        if abs(found_deg) >= tolerance_deg:
            return
        if last_deg is None and self.config.bench == "hardware":
            raise InstrumentFault(
                self.name,
                "reads zero with its motor off, as after a power cut, so it may have lost its "
                "zero; home it, and leave the motor on",
            )
        if last_deg and abs(last_deg) > 2 * tolerance_deg:
            raise InstrumentFault(
                self.name, f"lost its zero near {last_deg:.2f}°; home it, then resume"
            )

    def _is_motor_on(self) -> bool:
        return self.link.match("1MO?", "[01]")[0] == "1"

    def _command(self, command: str) -> None:
        with self.link.lock:
            self.link.write(command)
            if errors := self._errors():
                raise Complaint(self.name, f"reports {errors} after {command!r}")

    def _errors(self) -> str:
        """Empty the error queue, and return what was in it."""
        errors = []
        for _ in range(_ERROR_QUEUE + 1):
            code, text = self.link.match("TB?", r"(\d+), *\d+, *(.+)").groups()
            if int(code) == 0:
                break
            errors.append(f"error {code} ({text})")
        return ", ".join(errors)
