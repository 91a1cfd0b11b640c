"""Möller-Wedel ELCOMAT autocollimator, in its text protocol.

Checked against Diamond Light Source's elcomat3000 and ADElcomat, LNLS's ima-utils, and EURAMET's
comparison L-K3.
"""

import math
import re

from bigg.core.units import ARCSEC_RAD
from bigg.devices.drivers.base import VisaDriver
from bigg.devices.drivers.link import BadReply, Framing, InstrumentFault, NoReply

# Type 3 is the absolute stream. X is valid if the status ends in 1 or 3.
_FRAME = re.compile(r"3 +\d\d[13] +([+-]?\d{1,4}\.\d+) +[+-]?\d{1,4}\.\d+")
_IDENTITY = r"8( +\d+){5}"
_FRAME_S = 0.04
_BACKLOG = 1000  # Frames that may still wait in buffers when the stream is stopped.
_PATIENCE = 1.75  # In frame times: a late frame is not yet missing.


class Elcomat(VisaDriver):
    """Streams θ on its X axis, in arcseconds. Here, and nowhere else, it becomes φ = −θ."""

    framing = Framing(reply_end="\r", baud=19200, streams=True)

    def connect(self) -> str:
        if self.config.bench == "hardware" and self.config.servo.frame_time != _FRAME_S:
            raise InstrumentFault(
                self.name, "sends 25 frames a second; set servo.frame_time = 0.04"
            )
        link = self.link
        with link.lock:
            link.close()
            link.write("s")
            try:
                identity = link.skip_to(_IDENTITY, link.query("d"), _BACKLOG)
                if not re.fullmatch(_IDENTITY, identity):
                    raise link.reject("d", identity)
            except (NoReply, BadReply) as fault:
                advice = "check that it is on, and set to its text protocol"
                raise type(fault)(self.name, f"{fault.problem}; {advice}") from None
            link.write("A")
        return f"ELCOMAT {identity}"

    def verify(self) -> None:
        for _ in range(3):  # The first line may be a fragment.
            line = self.link.listen(self.config.autocollimator.timeout)
            if line is None:
                raise NoReply(self.name, "sends no frames")
            if not math.isnan(_angle_rad(line)):
                return
        raise InstrumentFault(self.name, f"has no valid angle ({line!r}); is the beam lost?")

    def read_rad(self) -> float | None:
        line = self.link.listen(_PATIENCE * self.config.servo.frame_time)
        return None if line is None else _angle_rad(line)


def _angle_rad(line: str) -> float:
    """Each line stands alone, so a torn one costs only the frames that it touches."""
    frame = _FRAME.fullmatch(line)
    return -float(frame[1]) * ARCSEC_RAD if frame else math.nan
