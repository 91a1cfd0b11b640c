"""What the servo's device needs from whoever runs the fast loop."""

from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from bigg.core.config import Config
from bigg.core.errors import Fault

LOOP_INSTRUMENTS = ("autocollimator", "dac", "voltmeter1", "voltmeter2")
LOOP_STREAMS = ("frames", "ticks", "bursts", "commands")
LONGEST_AUTOCAL_S = 220.0


class VoltmeterHealth(NamedTuple):
    """Temperatures are by voltmeter, and NaN for one whose driver cannot tell them."""

    temperatures_K: tuple[float, ...]
    calibrated_at_K: tuple[float, ...]
    calibrated_s: float
    """When this loop last saw them through a calibration; −∞ if it never has."""
    is_calibrating: bool


class Runner(Protocol):
    """Owns the autocollimator, the DAC and both voltmeters, and calls `bigg.servo.step`.

    Times are those of the bench's clock. The loop starts in `Command.FREE`.
    """

    def connect(self) -> dict[str, str]:
        """Open and set up the four instruments, again if need be, and return their identities.

        The servo's state and any recording carry on. Raises `Fault`.
        """

    def command(self, **fields: float) -> None:
        """Set some of `bigg.servo.COMMAND_FIELDS`; the next tick acts on them."""

    def configure(self, config: Config) -> None:
        """Go on, from the same state, with another bias and frequency of the drive."""

    def state(self) -> np.void:
        """Return a copy of the servo's present state, a `bigg.servo.STATE` record."""

    def ticks(self, since_s: float) -> np.ndarray:
        """Return the finished ticks from `since_s` on. `history_s(config)` of them are kept."""

    def faults(self) -> list[Fault]:
        """Return and forget the faults that the loop has met since the last call."""

    def voltmeter_health(self) -> VoltmeterHealth:
        """Return what the loop last heard from the voltmeters about themselves."""

    def autocalibrate(self) -> None:
        """Have the voltmeters calibrate themselves, and return at once. The drive must be off."""

    def record(self, folder: Path | None, origin_s: float = 0.0) -> None:
        """Append the loop's streams to `folder`, with times less `origin_s`; None ends it."""

    def flush(self) -> dict[str, int]:
        """Put all finished rows into the files, and return how many each stream has."""

    def close(self) -> None:
        """Set the drive to zero amplitude, and let go of the instruments."""
