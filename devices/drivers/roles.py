"""What the bench asks of each instrument. Another model's driver provides one of these.

A driver is built as `Class(name, config, bus, **options)`, without I/O. Its methods block until the
instrument has acted, unless they say otherwise, and raise `Fault` when it misbehaves.
`SelfTriggered` and `Autocalibrating` are extras that a voltmeter may have.
"""

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

import numpy as np

# The relay contacts: each joins an electrode (3 is the pendulum) to a terminal.
CONTACTS = (
    *("1-drive", "1-high", "1-ground"),
    *("2-drive", "2-high", "2-low", "2-ground"),
    *("3-low", "3-ground"),
)


@runtime_checkable
class Driver(Protocol):
    name: str

    def connect(self) -> str:
        """Open or reopen, check the identity, set up, read back, and return the identity.

        Safe on a running bench: it switches no relay, turns no output on and zeroes no DAC.
        """

    def verify(self) -> None:
        """Raise `Fault` if the settings were lost, as after a power cycle. It is cheap."""

    def close(self) -> None: ...


@runtime_checkable
class Autocollimator(Driver, Protocol):
    def read_rad(self) -> float | None:
        """Wait for the next frame and return φ, counter-clockwise; NaN if the frame is invalid.

        Return None if none comes within about two frame times.
        """


@runtime_checkable
class Dac(Driver, Protocol):
    def write(self, u1_V: float, u2_V: float) -> None:
        """Set both modulation inputs: −5 V is off, 0 V the bias and +5 V twice the bias."""


@runtime_checkable
class Generator(Driver, Protocol):
    def set_output(self, on: bool) -> None: ...

    def output(self) -> bool: ...

    def set_phase(self, phase_rad: float) -> None: ...

    def phase_rad(self) -> float: ...


@runtime_checkable
class Voltmeter(Driver, Protocol):
    scale_V: float
    """Volts for each count; known once connected."""

    def arm(self) -> None:
        """Start one burst at the next edge of the sync, and return at once."""

    def fetch(self) -> np.ndarray:
        """Wait for that burst, and return its int32 counts, oldest first."""


@runtime_checkable
class SelfTriggered(Protocol):
    """Without this, the relays switch only if Sync runs while the generator's output is off."""

    def arm_without_sync(self) -> None:
        """Like `arm`, but start at once. The burst's phase then means nothing."""


@runtime_checkable
class Autocalibrating(Protocol):
    """A voltmeter whose gain follows its temperature until it calibrates itself."""

    autocal_s: float
    """How long a calibration takes, during which it does not answer."""

    def temperatures_K(self) -> tuple[float, float]:
        """Return the temperature inside it, now and at its last calibration."""

    def start_autocal(self) -> None:
        """Start, and return at once. There is no voltage on its input."""

    def finish_autocal(self) -> None:
        """Wait for the end, and get ready for bursts again."""


@runtime_checkable
class Bridge(Driver, Protocol):
    def excite(self, on: bool) -> None:
        """Switch the test voltage on, or to zero."""

    def read(self) -> tuple[float, float]:
        """Take one reading: the capacitance in F and the loss in S."""


@runtime_checkable
class Relays(Driver, Protocol):
    def closed(self) -> frozenset[str]:
        """Return which of `CONTACTS` are closed."""

    def open(self, contacts: Iterable[str]) -> None:
        """Open these, and wait until they have moved."""

    def close_contacts(self, contacts: Iterable[str]) -> None:
        """Close these, and wait until they have moved."""


@runtime_checkable
class Carousel(Driver, Protocol):
    def move(self, target_deg: float, speed_deg_s: float) -> None:
        """Start a move, and return at once."""

    def position_deg(self) -> float: ...

    def done(self) -> bool:
        """Return True once it stands still, at its target or not."""

    def stop(self) -> None: ...


@runtime_checkable
class Thermometers(Driver, Protocol):
    def read_K(self) -> tuple[float, ...]:
        """Return a temperature for each of `thermometers.sensors`, in that order."""


@runtime_checkable
class Gauge(Driver, Protocol):
    def read_Pa(self) -> float: ...
