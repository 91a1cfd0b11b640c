"""Keysight 3458A voltmeter, sampling a burst from an edge of the generator's Sync.

Checked against its Quick Reference, User's Guide and Calibration Manual, and public drivers.
"""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np

from bigg.core.errors import Fault, InputError
from bigg.core.streams import ILL_HEALTH
from bigg.core.text import read_text
from bigg.core.units import ZERO_CELSIUS_K
from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import Complaint, InstrumentFault, Overload

_ERRORS = {
    1: "hardware error",
    2: "calibration error",
    4: "trigger too fast",
    8: "syntax error",
    16: "not allowed remotely",
    32: "undefined parameter",
    64: "parameter out of range",
    128: "memory error",
    256: "destructive overload",
    512: "out of calibration",
    1024: "calibration needed",
    2048: "conflicting settings",
    4096: "mathematics error",
    8192: "subprogram error",
    16384: "system error",
}
_TRIGGER_TOO_FAST = 4  # Expected in a burst: Sync keeps firing while it samples.
_USERS_MISTAKES = 4 | 8 | 16 | 32 | 64 | 2048 | 4096 | 8192  # They say nothing of its health.
_TERMINALS = {0: "open", 1: "front", 2: "rear"}
_TRIGGERS = {"AUTO": 1, "EXT": 2}
_OVERLOAD = 2**31 - 1
_DEAD_TIME_S = 30e-6  # It needs this long between the end of one sample and the next.
_AUTOCAL_GRACE_S = 40.0


class Keysight3458(VisaDriver):
    """Samples DC volts on the 100 V range into its memory, as 32-bit integers."""

    scale_V = math.nan
    autocal_s = 165.0
    _trigger = "EXT"
    _security_code = ""

    def connect(self) -> str:
        burst = self.config.burst
        if burst.interval < burst.aperture + _DEAD_TIME_S - 1e-12:
            raise InstrumentFault(
                self.name, "cannot sample that fast; set burst.interval 30 µs above burst.aperture"
            )
        self._security_code = self._read_security_code()
        # END is off at power-on, and a meter that is left to itself keeps sending readings.
        identity = self.identify("TARM HOLD;END ALWAYS;QFORMAT NORM;ID?", "3458")
        self._check_errors(
            _USERS_MISTAKES,
            " from before it was set up. Asking has cleared that: "
            "run its self-test and ACAL ALL before you trust it",
        )
        self._set_up()
        self.verify()
        return identity

    def verify(self) -> None:
        burst = self.config.burst
        for question, wanted in (
            ("OFORMAT?", [3]),  # DINT
            ("FUNC?", [1, 100]),  # DCV
            ("TRIG?", [_TRIGGERS[self._trigger]]),
            ("APER?", [burst.aperture]),
            ("TIMER?", [burst.interval]),
            ("NRDGS?", [burst.samples, 6]),  # By the timer.
            ("ISCALE?", [self.scale_V]),
            ("TBUFF?", [0]),
            ("RATIO?", [0]),
        ):
            found = self.link.numbers(question, len(wanted))
            if not np.allclose(found, wanted, rtol=1e-5, atol=0):
                raise InstrumentFault(self.name, f"answers {found} to {question}, not {wanted}")
        self._check_terminals()

    def arm(self) -> None:
        self._arm("EXT")

    def arm_without_sync(self) -> None:
        self._arm("AUTO")

    def fetch(self) -> np.ndarray:
        burst = self.config.burst
        with self.link.lock:
            data = self.link.read_bytes(4 * burst.samples, burst.samples * burst.interval)
            self._check_errors(_TRIGGER_TOO_FAST)  # A stray byte would spoil this reply too.
        counts = np.frombuffer(data, ">i4").astype(np.int32)
        if counts.max() == _OVERLOAD or counts.min() <= -_OVERLOAD:
            raise Overload(self.name, "is overloaded: a sample is beyond ±120 V")
        return counts

    def temperatures_K(self) -> tuple[float, float]:
        now, calibrated = (self.link.numbers(each, 1, 1.0)[0] for each in ("TEMP?", "CAL? 175"))
        return now + ZERO_CELSIUS_K, calibrated + ZERO_CELSIUS_K

    def start_autocal(self) -> None:
        code = self._security_code
        try:
            self.link.write(f"ACAL DCV,{code}" if code else "ACAL DCV")
        except Fault as fault:  # It may quote the command, and a log is published with its run.
            raise Fault(self.name, "could not be told to calibrate itself", fault.code) from None

    def finish_autocal(self) -> None:
        when = f" in its autocalibration; if that is secured, set {self.name}.security_code_file"
        self._check_errors(_TRIGGER_TOO_FAST, when, _AUTOCAL_GRACE_S)
        self._set_up()  # This takes a new zero, and the scale of a count may have changed.

    def _read_security_code(self) -> str:
        """It has a file of its own, since the settings are stored with each run."""
        file = getattr(self.config, self.name).security_code_file
        if file is None or self.config.bench != "hardware":
            return ""
        with suppress(InputError, ValueError):
            return str(int(read_text(Path(file).expanduser(), 100)))
        raise InstrumentFault(
            self.name,
            f"{file} ({self.name}.security_code_file) must be readable, and hold just the number",
        )

    def _set_up(self) -> None:
        """PRESET NORM turns the beeper on, and leaves TBUFF and RATIO as they were."""
        burst = self.config.burst
        self._trigger = "EXT"
        self.link.write(
            "PRESET NORM;TARM HOLD;BEEP OFF;TBUFF OFF;RATIO OFF;INBUF ON;END ON;DCV 100;AZERO OFF;"
            f"DISP OFF;APER {burst.aperture:.7E};SWEEP {burst.interval:.7E},{burst.samples};"
            "DELAY 0;MFORMAT DINT;OFORMAT DINT;TRIG EXT"
        )
        self._check_errors()
        (self.scale_V,) = self.link.numbers("ISCALE?", 1)

    def _arm(self, trigger: str) -> None:
        change = "" if trigger == self._trigger else f"TRIG {trigger};"
        # FIFO also empties the memory of any older burst.
        self.link.write(f"{change}MEM FIFO;TARM SGL")
        self._trigger = trigger

    def _check_terminals(self) -> None:
        """On the wrong terminals it reads zero, and the relays would switch while live."""
        wanted = getattr(self.config, self.name).terminals
        if wanted is None and self.config.bench == "hardware":
            return
        wanted = wanted or "front"
        found = _TERMINALS.get(round(self.link.numbers("TERM?", 1)[0]), "unknown")
        if found != wanted:
            raise InstrumentFault(
                self.name,
                f"reads its {found} terminals, and not the {wanted} ones ({self.name}.terminals); "
                "press the Terminals switch on its front, which no command can move",
            )

    def _check_errors(self, tolerated: int = 0, when: str = "", takes_s: float = 0.0) -> None:
        bits = int(self.link.numbers("ERR?", 1, takes_s)[0]) & ~tolerated
        if bits:
            names = ", ".join(name for bit, name in _ERRORS.items() if bits & bit)
            code = ILL_HEALTH if bits & ~_USERS_MISTAKES else ""
            raise Complaint(self.name, f"reports error {bits} ({names}){when}", code)
