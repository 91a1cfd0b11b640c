"""Generators and relays, with the interlocks that keep the drive away from the bridge."""

import math
from typing import Any

from ophyd import Component as Cpt

from bigg.core.errors import Fault, InputError, InterlockError
from bigg.devices.runtime.base import Live, Part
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


def _contacts(connection: str) -> frozenset[str]:
    if connection not in CONNECTIONS:
        raise InputError(f"There is no connection {connection!r}; choose {', '.join(CONNECTIONS)}.")
    return CONNECTIONS[connection]


class Generator(Part):
    """One of the two generators. Its output goes on only into electrodes joined to the drive."""

    output = Cpt(Live, getter="is_on", setter="switch")
    phase = Cpt(Live, getter="_phase", setter="_trim", units="rad")

    @property
    def _driver(self) -> Any:
        return getattr(self.bench.drivers, self.name)

    def is_on(self) -> bool:
        return bool(self._driver.output())

    def switch(self, on: bool) -> None:
        if on and (connection := self.bench.relays.present()) != "drive":
            raise InterlockError(
                f"{self.name} stays off while the relays stand at {connection!r}; "
                "set bench.electrodes.connection to 'drive', which does both in order."
            )
        self._driver.set_output(bool(on))

    def _phase(self) -> float:
        return float(self._driver.phase_rad())

    def _trim(self, phase_rad: float) -> None:
        if not math.isfinite(phase_rad):
            raise InputError(f"A phase is a number of radians, not {phase_rad}.")
        self._driver.set_phase(phase_rad)


class Relays(Part):
    """The high-voltage relays. They switch only when all is dead, and break before they make."""

    connection = Cpt(Live, getter="present", setter="switch")

    def present(self) -> str:
        closed = self.bench.drivers.relays.closed()
        return next((name for name, c in CONNECTIONS.items() if c == closed), "undefined")

    def switch(self, connection: str) -> None:
        bench, wanted = self.bench, _contacts(str(connection))
        if live := [g.name for g in (bench.generator1, bench.generator2) if g.is_on()]:
            raise InterlockError(
                f"The relays do not switch while {live[0]} is on; "
                "set bench.electrodes.connection instead, which turns the drive off first."
            )
        try:
            bench.drivers.bridge.excite(False)
        except Fault as fault:
            if connection != "ground":  # A dead bridge must not keep the bench from parking.
                raise
            bench.watch.note(fault)
        self._confirm_dead()
        driver = bench.drivers.relays
        if surplus := driver.closed() - wanted:
            driver.open(surplus)
        driver.close_contacts(wanted)
        if driver.closed() != wanted:
            raise Fault(self.name, f"closed {sorted(driver.closed())}, not {sorted(wanted)}")

    def _confirm_dead(self) -> None:
        """Wait until both voltmeters read zero in a tick that began after this call."""
        bench, tick_s = self.bench, self.bench.config.tick_s
        since_s = bench.clock.now() + tick_s / 2
        found = "nothing"
        for _ in range(12):
            bench.jobs.sleep(tick_s)
            if len(ticks := bench.runner.ticks(since_s)):
                v1_V, v2_V = ticks[-1]["v1_V"], ticks[-1]["v2_V"]
                if v1_V < DEAD_V and v2_V < DEAD_V:  # False for NaN too.
                    return
                found = f"{v1_V:.3g} V and {v2_V:.3g} V"
        raise Fault(self.name, f"not switched, since the voltmeters read {found} instead of zero")


class Electrodes(Part):
    """Joins the electrodes to the drive, to the bridge or to ground, in a safe order."""

    connection = Cpt(Live, getter="_connection", setter="join")

    def join(self, connection: str) -> bool:
        """Make one of `CONNECTIONS`. Return False if it was there already."""
        bench, connection = self.bench, str(connection)
        _contacts(connection)
        generators = (bench.generator1, bench.generator2)
        is_there = self._connection() == connection
        if is_there and all(g.is_on() == (connection == "drive") for g in generators):
            return False
        bench.runner.command(command=Command.FREE)
        for generator in generators:
            generator.switch(False)
        bench.relays.switch(connection)
        if connection == "drive":
            for generator in generators:
                generator.switch(True)
        return True

    def _connection(self) -> str:
        return self.bench.relays.present()
