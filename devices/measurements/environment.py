"""One row of the environment: temperatures, pressure, and the laboratory's own channels."""

import logging
import math
import re
from collections.abc import Callable, Sequence

from bigg.core import streams
from bigg.core.errors import Fault, InputError
from bigg.devices.instruments.lab_device import LabDevice

_log = logging.getLogger("bigg")


class Environment:
    """Reads the laboratory's devices. One that fails gives NaN, and is passed to `note` once."""

    def __init__(self, devices: Sequence[LabDevice], note: Callable[[Fault], None]) -> None:
        self._devices, self._note = devices, note
        self._failing: set[str] = set()
        self.channels: tuple[str, ...] = ()
        """The columns that follow those of `bigg.core.streams.ENVIRONMENT`."""

    def find_channels(self) -> None:
        """Read each device once, to learn its channels."""
        taken = list(streams.ENVIRONMENT.names or ())
        for device in self._devices:
            try:
                device.find_channels()
            except Fault as fault:
                _log.warning("Warning: %s. Its readings are missing until it answers.", fault)
            for channel in device.channels:
                if channel in taken or not re.fullmatch(r"[\w -]+", channel, re.ASCII):
                    raise InputError(
                        f"devices.{device.name} has a reading named {channel!r}, which is taken "
                        "or is not made of letters, digits and underscores; rename it."
                    )
                taken.append(channel)
        self.channels = tuple(channel for device in self._devices for channel in device.channels)

    def read_channels(self) -> list[float]:
        """Return the present value of each of `channels`."""
        values: list[float] = []
        for device in self._devices:
            device.start_reading()
        for device in self._devices:
            try:
                values += device.finish_reading().values()
                self._failing.discard(device.name)
            except Fault as fault:
                values += [math.nan] * len(device.channels)
                if device.name not in self._failing:
                    self._failing.add(device.name)
                    self._note(fault)
        return values

    def forget_failures(self) -> None:
        """Note a device that is still failing once more, for the log of a new run."""
        self._failing.clear()
