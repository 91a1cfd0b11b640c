"""The electrodes: generators and relays, switched together."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InputError
from bigg.devices.drivers import roles
from bigg.devices.instruments.connections import contacts_of
from bigg.devices.instruments.generator import Generator
from bigg.devices.instruments.relays import Relays
from bigg.devices.runtime.context import Context
from bigg.devices.runtime.device import BenchDevice
from bigg.devices.runtime.signal import MethodSignal
from bigg.servo import Command


class Electrodes(BenchDevice):
    """Joins the electrodes to the drive, to the bridge or to ground, in a safe order."""

    connection = Cpt(MethodSignal, getter="present", setter="join")

    def __init__(
        self,
        context: Context,
        relays: Relays,
        generators: Sequence[Generator],
        bridge: roles.Bridge,
        **kwargs: Any,
    ) -> None:
        super().__init__(context, **kwargs)
        self._relays, self._generators = relays, generators
        self.off_steps: list[Callable[[], object]] = [
            *(partial(generator.switch, False) for generator in generators),
            partial(self._runner.command, command=Command.FREE),  # Last, since the loop may hang.
        ]
        """What switches the drive off. Each step is worth taking even if another has failed."""
        self.ground_steps: list[Callable[[], object]] = [
            partial(bridge.excite, False),
            partial(self.join, "ground"),
        ]
        """What then grounds the electrodes, likewise."""

    def cut_drive(self) -> None:
        """Switch the generators off at once, from any thread. It asks nothing of the loop."""
        for generator in self._generators:
            if generator.on_since_s < math.inf:
                with suppress(Fault):  # Parking follows, and reports a generator that fails.
                    generator.switch(False)

    def is_driven(self) -> bool:
        return any(generator.is_on() for generator in self._generators)

    def is_joined(self, connection: str) -> bool:
        """Ask whether the relays stand so, with the generators on only if that is "drive"."""
        is_there = self.present() == connection
        return is_there and all(g.is_on() == (connection == "drive") for g in self._generators)

    def join(self, connection: str) -> bool:
        """Make one of `CONNECTIONS`. Return False if it was there already."""
        generators, connection = self._generators, str(connection)
        contacts_of(connection)
        if self.is_joined(connection):
            return False
        self._runner.command(command=Command.FREE)
        for generator in generators:
            generator.switch(False)
        self._relays.switch(connection)
        if connection == "drive":
            for generator in generators:
                generator.switch(True)
        return True

    def present(self) -> str:
        return self._relays.present()


class NoElectrodes:
    """Stands in on a Cavendish-only bench, which is always as good as grounded."""

    off_steps = ground_steps = ()

    def cut_drive(self) -> None:
        """There is none."""

    def is_driven(self) -> bool:
        return False

    def present(self) -> str:
        return "ground"

    def join(self, connection: str) -> bool:
        if connection != "ground":
            raise InputError("This bench has no drive and no bridge; it can only swing freely.")
        return False
