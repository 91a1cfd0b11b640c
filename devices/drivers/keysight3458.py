"""Keysight 3458A voltmeter, sampling a burst from an edge of the generator's sync."""

import math

import numpy as np

from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import InstrumentFault, Overload

_ERRORS = (
    *("hardware error", "calibration error", "trigger too fast", "syntax error"),
    *("not allowed remotely", "undefined parameter", "parameter out of range", "memory error"),
)
_TRIGGER_TOO_FAST = 4  # Harmless in a burst: the sync keeps firing while it samples.
_OVERLOAD = 2**31 - 1
_DEAD_TIME_S = 30e-6  # It needs this long between the end of one sample and the next.


class Keysight3458(VisaDriver):
    """Samples DC volts on the 100 V range into its memory, as 32-bit integers."""

    scale_V = math.nan

    def connect(self) -> str:
        burst = self.config.burst
        if burst.interval < burst.aperture + _DEAD_TIME_S - 1e-12:
            raise InstrumentFault(
                self.name, "cannot sample that fast; set burst.interval 30 µs above burst.aperture"
            )
        # END is off at power-on, and a meter that is left to itself keeps sending readings.
        identity = self.identify("TARM HOLD;END ALWAYS;ID?", "3458")
        self.link.numbers("ERR?", 1)
        self.link.write(
            "PRESET NORM;TARM HOLD;INBUF ON;END ON;DCV 100;AZERO OFF;DISP OFF;"
            f"APER {burst.aperture:.7E};SWEEP {burst.interval:.7E},{burst.samples};DELAY 0;"
            "MFORMAT DINT;OFORMAT DINT;TRIG EXT"
        )
        self._check_errors()
        (self.scale_V,) = self.link.numbers("ISCALE?", 1)
        self.verify()
        return identity

    def verify(self) -> None:
        burst = self.config.burst
        for question, wanted in (
            ("OFORMAT?", [3]),  # DINT
            ("FUNC?", [1, 100]),  # DCV
            ("TRIG?", [2]),  # EXT
            ("APER?", [burst.aperture]),
            ("TIMER?", [burst.interval]),
            ("NRDGS?", [burst.samples, 6]),  # By the timer.
            ("ISCALE?", [self.scale_V]),
        ):
            found = self.link.numbers(question, len(wanted))
            if not all(
                math.isclose(a, b, rel_tol=1e-5) for a, b in zip(found, wanted, strict=True)
            ):
                raise InstrumentFault(self.name, f"answers {found} to {question}, not {wanted}")

    def arm(self) -> None:
        self.link.write("MEM FIFO;TARM SGL")  # FIFO also empties the memory of any older burst.

    def fetch(self) -> np.ndarray:
        burst = self.config.burst
        with self.link.lock:
            data = self.link.read_bytes(4 * burst.samples, burst.samples * burst.interval)
            self._check_errors(_TRIGGER_TOO_FAST)  # A stray byte would spoil this reply too.
        counts = np.frombuffer(data, ">i4").astype(np.int32)
        if counts.max() == _OVERLOAD or counts.min() <= -_OVERLOAD:
            raise Overload(self.name, "is overloaded: a sample is beyond ±120 V")
        return counts

    def _check_errors(self, tolerated: int = 0) -> None:
        bits = int(self.link.numbers("ERR?", 1)[0]) & ~tolerated
        if bits:
            names = [name for bit, name in enumerate(_ERRORS) if bits >> bit & 1]
            raise InstrumentFault(self.name, f"reports error {bits} ({', '.join(names)})")
