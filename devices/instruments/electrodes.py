"""The electrodes' generators and relays, and the interlocks by which they are switched."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InputError, InterlockError
from bigg.devices.drivers import roles
from bigg.devices.instruments.autocal import wait_for_autocal
from bigg.devices.runtime.device import BenchDevice, Context, MethodSignal
from bigg.servo import Command

# Electrode 3 is the pendulum. A pair is named by its high and its low electrode.
CONNECTIONS = {
    "ground": frozenset({"1-ground", "2-ground", "3-ground"}),
    "drive": frozenset({"1-drive", "2-drive", "3-ground"}),
    "12": frozenset({"1-high", "2-low", "3-ground"}),
    "13": frozenset({"1-high", "3-low", "2-ground"}),
    "23": frozenset({"2-high", "3-low", "1-ground"}),
}
DEAD_V = 0.1  # A voltmeter that reads less reads zero.


def contacts_of(connection: str) -> frozenset[str]:
    if connection not in CONNECTIONS:
        raise InputError(f"There is no connection {connection!r}; choose {', '.join(CONNECTIONS)}.")
    return CONNECTIONS[connection]


def present_connection(relays: roles.Relays) -> str:
    """Ask the relays which of `CONNECTIONS` they make. Any other state is "undefined"."""
    closed = relays.closed()
    return next((name for name, c in CONNECTIONS.items() if c == closed), "undefined")


class Generator(BenchDevice):
    """One of the two generators. Its output goes on only into electrodes joined to the drive."""

    output = Cpt(MethodSignal, getter="is_on", setter="switch")
    phase = Cpt(MethodSignal, getter="_phase", setter="_trim", units="rad")

    def __init__(
        self, context: Context, driver: roles.Generator, relays: roles.Relays, **kwargs: Any
    ) -> None:
        super().__init__(context, **kwargs)
        self.driver, self._relays = driver, relays
        self.on_since_s = math.inf
        """When the output was last told to go on; infinite once it was told to go off."""

    def is_on(self) -> bool:
        return bool(self.driver.output())

    def switch(self, on: bool) -> None:
        if on and (connection := present_connection(self._relays)) != "drive":
            raise InterlockError(
                f"{self.name} stays off while the relays stand at {connection!r}; "
                "set bench.electrodes.connection to 'drive', which does both in order."
            )
        self.on_since_s = self.clock.now() if on else math.inf
        self.driver.set_output(bool(on))

    def _phase(self) -> float:
        return float(self.driver.phase_rad())

    def _trim(self, phase_rad: float) -> None:
        if not math.isfinite(phase_rad):
            raise InputError(f"A phase is a number of radians, not {phase_rad}.")
        self.driver.set_phase(phase_rad)


class Relays(BenchDevice):
    """The high-voltage relays. They switch only when all is dead, and break before they make."""

    connection = Cpt(MethodSignal, getter="present", setter="switch")

    def __init__(
        self,
        context: Context,
        driver: roles.Relays,
        generators: Sequence[Generator],
        bridge: roles.Bridge,
        **kwargs: Any,
    ) -> None:
        super().__init__(context, **kwargs)
        self.driver, self.generators, self.bridge = driver, generators, bridge

    def present(self) -> str:
        return present_connection(self.driver)

    def switch(self, connection: str) -> None:
        driver, wanted = self.driver, contacts_of(str(connection))
        if live := [g.name for g in self.generators if g.is_on()]:
            raise InterlockError(
                f"The relays do not switch while {live[0]} is on; "
                "set bench.electrodes.connection instead, which turns the drive off first."
            )
        try:
            self.bridge.excite(False)
        except Fault as fault:
            if connection != "ground":  # A dead bridge must not keep the bench from parking.
                raise
            self._faults.note(fault)
        self._confirm_dead()
        if surplus := driver.closed() - wanted:
            driver.open(surplus)
        driver.close_contacts(wanted)
        if driver.closed() != wanted:
            raise Fault(
                self.name, f"closed {sorted(driver.closed())}, not {sorted(wanted)}", "stuck_relay"
            )

    def _confirm_dead(self) -> None:
        """Wait until both voltmeters read zero in a tick that began after this call."""
        wait_for_autocal(self.context)
        tick_s = self.config.tick_s
        since_s = self.clock.now() + tick_s / 2
        found, is_away = "nothing", False
        grace_s = self.config.watch.grace * self.jobs.may_wait  # For a voltmeter that is away.
        for count in range(12 + round(grace_s / tick_s)):
            if count >= 12 and not is_away:
                break
            self.jobs.sleep(tick_s)
            if len(ticks := self._runner.ticks(since_s)):
                v1_V, v2_V = ticks[-1]["v1_V"], ticks[-1]["v2_V"]
                if v1_V < DEAD_V and v2_V < DEAD_V:  # False for NaN too.
                    return
                found = f"{v1_V:.3g} V and {v2_V:.3g} V"
                is_away = math.isnan(v1_V + v2_V)
        if is_away:
            raise Fault(self.name, "not switched, since a voltmeter gives no reading", "no_voltage")
        raise Fault(
            self.name,
            f"not switched, since the voltmeters read {found} instead of zero",
            "still_live",
        )


class Electrodes(BenchDevice):
    """Joins the electrodes to the drive, to the bridge or to ground, in a safe order."""

    connection = Cpt(MethodSignal, getter="present", setter="join")

    def __init__(self, relays: Relays, **kwargs: Any) -> None:
        super().__init__(relays.context, **kwargs)
        self.relays, self.generators = relays, relays.generators
        self.off_steps: list[Callable[[], object]] = [
            *(partial(generator.switch, False) for generator in self.generators),
            partial(self._runner.command, command=Command.FREE),  # Last, since the loop may hang.
        ]
        """What switches the drive off. Each step is worth taking even if another has failed."""
        self.ground_steps: list[Callable[[], object]] = [
            partial(relays.bridge.excite, False),
            partial(self.join, "ground"),
        ]
        """What then grounds the electrodes, likewise."""

    def on_since_s(self) -> list[float]:
        return [generator.on_since_s for generator in self.generators]

    def cut_drive(self) -> None:
        """Switch the generators off at once, from any thread. It asks nothing of the loop."""
        for generator in self.generators:
            if generator.on_since_s < math.inf:
                with suppress(Fault):  # Parking follows, and reports a generator that fails.
                    generator.switch(False)

    def is_driven(self) -> bool:
        return any(generator.is_on() for generator in self.generators)

    def is_joined(self, connection: str) -> bool:
        """Ask whether the relays stand so, with the generators on only if that is "drive"."""
        is_there = self.present() == connection
        return is_there and all(g.is_on() == (connection == "drive") for g in self.generators)

    def join(self, connection: str) -> bool:
        """Make one of `CONNECTIONS`. Return False if it was there already."""
        generators, connection = self.generators, str(connection)
        contacts_of(connection)
        if self.is_joined(connection):
            return False
        self._runner.command(command=Command.FREE)
        for generator in generators:
            generator.switch(False)
        self.relays.switch(connection)
        if connection == "drive":
            for generator in generators:
                generator.switch(True)
        return True

    def present(self) -> str:
        return self.relays.present()


class NoElectrodes:
    """Stands in on a Cavendish-only bench, which is always as good as grounded."""

    generators = off_steps = ground_steps = ()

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
