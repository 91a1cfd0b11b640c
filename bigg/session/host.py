"""What the computer and the cabling must provide, and no instrument can be asked for."""

import ctypes
import re
import subprocess
import sys

from bigg.core.config import Config
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link.addresses import gpib_bus
from bigg.devices.runtime.fault_log import VOLTMETERS

_URGENT = (("dac",), VOLTMETERS)  # Each of these needs a bus to itself.
_TIME_ERROR = 5  # What ntp_adjtime returns while no time service steers the clock.


def host_warnings(config: Config) -> list[str]:
    """Return what about this computer's clock and buses could spoil a run."""
    return [warning for warning in (_clock_warning(), _bus_warning(config)) if warning]


def terminals_warnings(config: Config) -> list[str]:
    """Return a warning for each real voltmeter whose Terminals switch cannot be checked."""
    return [
        f"{name}.terminals is not set, so its Terminals switch is not checked, and the relays "
        'could switch while live; set it to "front" or "rear".'
        for name in VOLTMETERS
        if config.bench == "hardware"
        and address_of(config, name)
        and not getattr(config, name).terminals
    ]


def _bus_warning(config: Config) -> str | None:
    boards = {
        name: bus for name in INSTRUMENTS if (bus := gpib_bus(address_of(config, name) or ""))
    }
    for group in _URGENT:
        for name in filter(boards.__contains__, group):
            if others := [n for n in boards if boards[n] == boards[name] and n not in group]:
                return (
                    f"{name} shares {boards[name]} with {', '.join(others)}. Waiting for one reply "
                    "holds the whole bus and makes the loop late; use another interface."
                )
    return None


def _clock_warning() -> str | None:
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
