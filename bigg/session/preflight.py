"""What a run needs and no instrument can be asked for: the clock, the buses and calibrations."""

import ctypes
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

from bigg.analysis.budget.certificates import calibrations_for, first_uses
from bigg.core.config import Config
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.methods import methods_of
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.base import address_of
from bigg.devices.drivers.link.addresses import gpib_bus
from bigg.devices.runtime.fault_log import VOLTMETERS
from bigg.store import Store

_URGENT = (("dac",), VOLTMETERS)  # Each of these needs a bus to itself.
_TIME_ERROR = 5  # What ntp_adjtime returns while no time service steers the clock.


def host_doubts(config: Config) -> list[Doubt]:
    """Return what about this computer's clock and buses could spoil a run."""
    return [doubt for doubt in (_clock_doubt(), _bus_doubt(config)) if doubt]


def check_clock(config: Config, mode: str) -> None:
    """Refuse to time a real free swing by a clock of unknown rate, which no analysis could see."""
    needs_clock = any(method.swings_freely for method in methods_of(mode))
    is_covered = config.states("budget.timing")
    if config.bench == "hardware" and needs_clock and not is_covered and (doubt := _clock_doubt()):
        raise InputError(f"{doubt} Or state what you know of its rate in budget.timing.")


def _bus_doubt(config: Config) -> Doubt | None:
    boards = {
        name: bus for name in INSTRUMENTS if (bus := gpib_bus(address_of(config, name) or ""))
    }
    for group in _URGENT:
        for name in filter(boards.__contains__, group):
            if others := [n for n in boards if boards[n] == boards[name] and n not in group]:
                return Doubt(
                    "shared_bus",
                    f"{name} shares {boards[name]} with {', '.join(others)}. Waiting for one reply "
                    "holds the whole bus and makes the loop late.",
                    "Use another interface.",
                )
    return None


def _clock_doubt() -> Doubt | None:
    is_synchronised = _is_synchronised()
    if is_synchronised:
        return None
    state = "is not" if is_synchronised is False else "may not be"
    return Doubt(
        "host_clock",
        f"This computer's clock {state} synchronised. A rate error of 50 ppm is 100 ppm "
        "in a Cavendish G.",
        "Run a time service such as chrony or w32time.",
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


def check_calibrations(
    config: Config, store: Store, duration_s: float
) -> tuple[list[dict[str, Any]], list[Doubt]]:
    """Return the bare voltmeter factors with the conditions of their first run, and all doubts."""

    def starts() -> Iterator[dict[str, Any]]:
        yield from (run.start for run in store.runs())

    uses = first_uses(config, starts())
    span_s = time.time(), time.time() + duration_s
    return uses, list(calibrations_for(config, config, span_s, uses).doubts)
