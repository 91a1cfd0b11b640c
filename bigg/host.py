"""What the computer itself must provide."""

import ctypes
import re
import subprocess
import sys

_TIME_ERROR = 5  # What ntp_adjtime returns while no time service steers the clock.


def clock_warning() -> str | None:
    """Return a warning, unless the host's clock is known to be synchronised."""
    is_synchronised = _is_synchronised()
    if is_synchronised:
        return None
    state = "is not" if is_synchronised is False else "may not be"
    return (
        f"This computer's clock {state} synchronised. A rate error of 50 ppm is 100 ppm "
        "in a Cavendish G; run a time service such as chrony or w32time."
    )


def _is_synchronised() -> bool | None:
    try:
        if sys.platform == "win32":
            status = subprocess.run(["w32tm", "/query", "/status"], capture_output=True, timeout=5)
            leap = re.search(rb": *(\d)", status.stdout)  # The first line; 3 is unsynchronised.
            return bool(status.returncode == 0 and leap and leap[1] != b"3")
        state = ctypes.CDLL(None).ntp_adjtime(ctypes.create_string_buffer(512))  # Zeros only read.
    except (OSError, AttributeError, subprocess.SubprocessError):
        return None
    return None if state < 0 else state != _TIME_ERROR
